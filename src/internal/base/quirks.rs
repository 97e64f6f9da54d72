//! Every workaround for a driver or a back end. No other code looks at either.

use std::fmt;

use wgpu::Backend::{BrowserWebGpu, Dx12, Gl, Metal, Noop, Vulkan};

macro_rules! quirks {
    ($($(#[$reason:meta])* $name:ident if $driver:pat,)*) => {
        /// A fault or limit of a driver or back end that the engine works around.
        ///
        /// They are chosen from the adapter when an engine is created. See
        /// [`Engine::quirks`](crate::Engine::quirks) and [`Options::quirk`](crate::Options::quirk).
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Quirk {
            $($(#[$reason])* $name,)*
        }

        /// Each quirk, and whether a back end and driver have it.
        const TABLE: &[(Quirk, fn(wgpu::Backend, Driver) -> bool)] =
            &[$((Quirk::$name, |backend, driver| matches!((backend, driver), $driver)),)*];
    };
}

quirks! {
    /// Timestamps that are resolved in the submission that writes them are zero or stale, by
    /// reports to wgpu. They are resolved in a later one.
    LateTimestamps if (Metal, _) | (Vulkan, Driver::OnMetal) | (BrowserWebGpu, Driver::AppleBrowser),
    /// The device is lost past 32 live timestamp sets, by reports to wgpu. The engine keeps to 8.
    /// It is assumed of every browser, as most do not name the GPU.
    FewTimestampSets if (Metal | BrowserWebGpu, _) | (Vulkan, Driver::OnMetal),
    /// wgpu loses the device at 4,096 command buffers that are not submitted, and takes two for each
    /// pass (wgpu 8047). A context flushes early, and a recorder refuses what needs another pass
    /// once the engine's unfinished recordings have 1,024.
    FewCommandBuffers if (Metal, _),
    /// A timestamp does not wait for the pass before it (MoltenVK 1585). Those with no work between
    /// them share a value, and one that still overtakes costs the profiler only its own scope. It
    /// is assumed of every browser, as most do not name the GPU.
    OverlappingTicks if (Metal | BrowserWebGpu, _) | (Vulkan, Driver::OnMetal),
    /// An occlusion query that draws nothing keeps its slot's old value on Apple's GPUs, as Dawn's
    /// workarounds note, and wgpu resets none on Metal. No slot is used twice.
    StaleEmptyQueries if (Metal, _),
    /// A timestamp that could not be taken reads 2⁶⁴ − 1, which is `MTLCounterErrorValue`. That makes
    /// its query disjoint, and no later one. No clock gets there, so it is assumed of all.
    ErrorTicks if (_, _),
    /// Unless wgpu validates indirect draws, their shaders see vertex and instance numbers from 0,
    /// as seen under Wine. The engine tries one when it is created, and if so refuses a predicated
    /// draw that starts elsewhere, unless its shader is known not to look.
    IndirectDrawsStartAtZero if (Dx12, _),
    /// The QuerySet is not trusted to count, as if it had failed its check. No driver is listed.
    RoughQuerySets if (Noop, _),
    /// The storage counter is not trusted, likewise, so the counting attachment is used.
    RoughCounters if (Noop, _),
    /// naga writes a bare `discard_fragment()`, after which some versions of Metal go on running
    /// the shader. One that may discard is counted by attachment.
    DiscardKeepsRunning if (Metal, _),
    /// wgpu's GL back end cannot bind a multisampled texture, so the counting attachment is
    /// resolved before it is summed. It resolves only what lies inside the last scissor.
    NoMultisampledBindings if (Gl, _),
    /// wgpu's GL back end gives a colour target the blend of another when one before it is absent.
    /// The counting attachment fills one gap, and a pipeline with more is refused.
    TargetGaps if (Gl, _),
    /// wgpu's GL back end takes depth through -1 to 1, so it is no finer near 0 than near 1. Box
    /// tests allow for that.
    SignedDepth if (Gl, _),
    /// A query that begins as the driver's memory for the pass runs out also gets the samples of
    /// earlier ones, as seen on Mesa 22 and 26. The driver is made to draw before that.
    QueriesLeakWhenFull if (_, Driver::Llvmpipe(_)),
    /// Writing a timestamp makes the driver draw what it holds, as seen on Mesa 22. That stands in
    /// for the split that [`QueriesLeakWhenFull`](Quirk::QueriesLeakWhenFull) needs.
    TimestampsDrain if (Vulkan, Driver::Llvmpipe(_)),
    /// The driver finishes all earlier draws before one that binds a buffer which they write, as
    /// seen on Mesa 22. That only costs time, so the engine does nothing about it and lists no driver.
    SharedStorageStalls if (Noop, _),
    /// An invocation that has nothing to do costs as much as any other, as seen on Mesa 22. The
    /// counting attachment is summed by few workgroups.
    IdleInvocationsCost if (_, Driver::Llvmpipe(_)),
    /// Vertices are shaded before any of the timestamps around them is taken, as seen on Mesa 22. The
    /// stage timings that depend on them are unknown.
    TicksMissVertexWork if (Gl, Driver::Llvmpipe(_)),
    /// wgpu's occlusion queries give no results, so shaders measure yes-or-no queries too. On WebGL2
    /// wgpu reads them too early (wgpu 9665). On WebGPU the engine tries one when it is created,
    /// as wgpu 30 and 31 do not hand the set to the browser.
    NoOcclusionQueries if (Gl, Driver::Browser | Driver::AppleBrowser),
    /// Errors and failed maps come only after the call has returned, as WebGPU specifies. See
    /// [`Engine::validated`](crate::Engine::validated).
    LateErrors if (BrowserWebGpu, _),
    /// In a pass with no depth attachment, an opaque draw that covers a tile makes the driver skip
    /// the tile's earlier draws, even those whose shaders store. It does not while an occlusion
    /// query runs, so one runs beside the shaders that count.
    CoveredTilesSkipped if (_, Driver::Llvmpipe(_)),
    /// The driver crashes if a statistics query begins after immediates were set in its pass, as
    /// wgpu does for an indirect dispatch. Seen on Mesa 22, and not on Mesa 26.
    StatisticsAfterImmediates if (Vulkan, Driver::Llvmpipe(..26)),
    /// The driver compiles its shader for a resolve anew in every process, as seen on Mesa 22. A new
    /// engine does not wait for that, and so tries the counting attachment only without MSAA.
    ResolvesCompileSlowly if (Gl, Driver::Llvmpipe(_)),
    /// wgpu's GL back end draws every render bundle with a stencil reference of 0. One that the layer
    /// draws call by call gets the same, so that measuring does not change the picture.
    BundlesLoseStencilReference if (Gl, _),
}

#[derive(Clone, Copy)]
enum Driver {
    Browser,
    /// A browser that says that the GPU is Apple's.
    AppleBrowser,
    /// Vulkan that is translated to Metal.
    OnMetal,
    /// With Mesa's major version, or 0 if that is unknown.
    Llvmpipe(u32),
    Other,
}

impl Driver {
    fn of(adapter: &wgpu::AdapterInfo) -> Self {
        if cfg!(target_family = "wasm") || adapter.backend == BrowserWebGpu {
            let is_apple = adapter.name.to_lowercase().contains("apple");
            if is_apple { Self::AppleBrowser } else { Self::Browser }
        } else if adapter.name.starts_with("llvmpipe") {
            Self::Llvmpipe(mesa_version(&adapter.driver_info).unwrap_or(0))
        } else if ["MoltenVK", "KosmicKrisp"].iter().any(|name| adapter.driver.contains(name)) {
            Self::OnMetal
        } else {
            Self::Other
        }
    }
}

fn mesa_version(driver_info: &str) -> Option<u32> {
    let (_, version) = driver_info.split_once("Mesa ")?;
    version.split('.').next()?.parse().ok()
}

impl fmt::Display for Quirk {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, formatter)
    }
}

/// A set of quirks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Quirks(u32);

impl Quirks {
    pub(crate) const NONE: Self = Self(0);

    /// Those of the adapter, with `on` added and `off` taken away.
    pub(crate) fn choose(adapter: &wgpu::AdapterInfo, on: Self, off: Self) -> Self {
        let driver = Driver::of(adapter);
        let mut quirks = on;
        for &(quirk, applies) in TABLE {
            if applies(adapter.backend, driver) {
                quirks = quirks.with(quirk, true);
            }
        }
        Self(quirks.0 & !off.0)
    }

    /// Whether an occlusion query is to run, for [`Quirk::CoveredTilesSkipped`].
    pub(crate) fn keeps_tiles_by_query(self) -> bool {
        self.has(Quirk::CoveredTilesSkipped) && !self.has(Quirk::NoOcclusionQueries)
    }

    pub(crate) const fn with(self, quirk: Quirk, is_on: bool) -> Self {
        Self(self.0 & !(1 << quirk as u32) | (is_on as u32) << quirk as u32)
    }

    #[inline]
    pub(crate) fn has(self, quirk: Quirk) -> bool {
        self.0 & 1 << quirk as u32 != 0
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Quirk> {
        TABLE.iter().map(|&(quirk, _)| quirk).filter(move |&quirk| self.has(quirk))
    }
}

#[cfg(all(test, not(target_family = "wasm")))]
mod tests {
    use super::*;

    fn quirks(backend: wgpu::Backend, name: &str, driver: &str, driver_info: &str) -> Quirks {
        let adapter = wgpu::AdapterInfo {
            name: name.into(),
            driver: driver.into(),
            driver_info: driver_info.into(),
            ..wgpu::AdapterInfo::new(wgpu::DeviceType::Other, backend)
        };
        Quirks::choose(&adapter, Quirks::NONE, Quirks::NONE)
    }

    #[test]
    fn metals_timestamps_are_expected_under_other_back_ends() {
        let timestamps = |quirks: Quirks| {
            [Quirk::LateTimestamps, Quirk::FewTimestampSets, Quirk::OverlappingTicks]
                .map(|quirk| quirks.has(quirk))
        };
        assert_eq!(timestamps(quirks(Vulkan, "Apple M2", "MoltenVK", "1.4.0")), [true; 3]);
        assert_eq!(timestamps(quirks(BrowserWebGpu, "apple", "", "")), [true; 3]);
        assert_eq!(timestamps(quirks(BrowserWebGpu, "", "", "")), [false, true, true]);
        assert_eq!(timestamps(quirks(Vulkan, "AMD Radeon", "radv", "Mesa 25.0.7")), [false; 3]);
    }

    #[test]
    fn a_quirk_can_end_with_a_version_of_mesa() {
        for (version, expected) in
            [("Mesa 22.3.6 (LLVM 15.0.6)", true), ("Mesa 26.2.3 (LLVM 23.1.1)", false), ("", true)]
        {
            let quirks = quirks(Vulkan, "llvmpipe (LLVM)", "llvmpipe", version);
            assert_eq!(quirks.has(Quirk::StatisticsAfterImmediates), expected, "{version}");
        }
    }
}
