//! Tests that read the source. They need no GPU.

mod browser;
mod docs;
mod imports;
