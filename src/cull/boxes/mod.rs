//! Visibility tests of bounding boxes, on which both cullers are built.

pub(super) mod batch;
pub(super) mod tester;
