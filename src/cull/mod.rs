//! Culling.
