//! The manual, one subject to a page. These modules hold nothing else.

// The pages are those of `docs`. Markdown takes the first definition of a link, so `links.md` points
// their links to each other at these modules.
macro_rules! guides {
    ($($(#[$condition:meta])? $module:ident: $page:literal,)*) => {$(
        $(#[$condition])?
        #[doc = include_str!("links.md")]
        #[doc = include_str!(concat!("../../docs/", $page, ".md"))]
        pub mod $module {}
    )*};
}

guides! {
    architecture: "architecture",
    backends: "backends",
    // Its code needs Bevy, and is compiled in the plugin's package.
    #[cfg(not(doctest))]
    bevy: "bevy",
    browser: "browser",
    counting: "counting",
    culling: "culling",
    hardware_counts: "hardware-counts",
    layer: "layer",
    performance: "performance",
    porting: "porting",
    profiling: "profiling",
    scenes: "scenes",
    stage_timings: "stage-timings",
    statistics: "statistics",
    testing: "testing",
}
