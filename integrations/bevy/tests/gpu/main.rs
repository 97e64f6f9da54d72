//! Headless Bevy applications, each run with both ways of counting.

mod counts;
mod device;
mod passes;
mod stage;
