//! Goes through the adapters, and listens to what their drivers log.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, Once, PoisonError};

use wgpu_query::testing::{self, TestResult};
use wgpu_query::{Counting, Options};

/// Fails on any error that wgpu or the Vulkan validation layer logs.
pub fn on_each_adapter(test: impl Fn(&wgpu::Adapter) -> TestResult) {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        log::set_logger(&Complaints).expect("there is no other logger");
        log::set_max_level(log::LevelFilter::Debug);
    });
    // The validation layer can crash if one thread destroys a device while another uses its own
    // (Vulkan-ValidationLayers 4391), so tests under it take turns.
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let adapters = testing::adapters().unwrap_or_else(|error| panic!("{error}"));
    let has_vulkan = adapters.iter().any(|own| own.get_info().backend == wgpu::Backend::Vulkan);
    let _turn = (has_vulkan && !LACKS_LAYER.load(Ordering::Relaxed)).then_some(turn);
    check_required(&adapters);
    for adapter in adapters {
        let info = adapter.get_info();
        println!("on {} ({})", info.name, info.backend);
        test(&adapter).unwrap_or_else(|error| panic!("{error} ({error:?})"));
        let complaints = std::mem::take(&mut *COMPLAINTS.lock().unwrap());
        assert!(
            complaints.is_empty(),
            "logged by this test or one beside it:\n{}",
            complaints.join("\n")
        );
    }
}

/// `REQUIRE_ADAPTERS=vulkan,gl` keeps a run from passing on fewer drivers than it was meant for.
fn check_required(adapters: &[wgpu::Adapter]) {
    let infos = adapters.iter().map(wgpu::Adapter::get_info);
    let found: Vec<_> =
        infos.map(|info| format!("{} {}", info.backend, info.name).to_lowercase()).collect();
    for required in std::env::var("REQUIRE_ADAPTERS").unwrap_or_default().to_lowercase().split(',')
    {
        assert!(
            found.iter().any(|name| name.starts_with(required)),
            "no adapter starts with {required:?}: {found:?}"
        );
    }
}

/// The default options. `FORCE_COUNTING=shader` is for an emulated back end whose QuerySet counts
/// where the real one would not, and `HIDDEN_LLVMPIPE` for one that runs on llvmpipe under another name.
pub fn options() -> Options {
    let mut options = Options::new();
    if std::env::var_os("HIDDEN_LLVMPIPE").is_some() {
        options = options.quirk(wgpu_query::Quirk::CoveredTilesSkipped, true);
    }
    match std::env::var("FORCE_COUNTING").as_deref() {
        Ok("shader") => options.counting(Counting::Shader),
        Ok(other) => panic!("FORCE_COUNTING is {other:?}, and can only be \"shader\""),
        Err(_) => options,
    }
}

static LACKS_LAYER: AtomicBool = AtomicBool::new(false);
static COMPLAINTS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Errors in the log that no call of ours causes.
const NOISE: [&str; 7] = [
    // The loaders try drivers for hardware that the machine lacks.
    "GENERAL [Loader Message",
    "EGL 'eglInitialize'",
    // Old layers do not know the tag that wgpu puts on WGSL. Our shaders reach them untagged.
    "Invalid source language operand: 10",
    // wgpu never makes the line width dynamic. Layer 1.3.239 says so of plain draws too.
    "VK_DYNAMIC_STATE_LINE_WIDTH state not set",
    // wgpu sets the stencil reference only for a pipeline that reads it. Layer 1.4 wants it for any
    // that tests stencil.
    "VUID-vkCmdDraw-None-07839",
    // Wine lacks an interface that wgpu's DX12 back end needs only for some surfaces.
    "create_factory_media failed",
    // The second line of another message.
    "\tobjects: ",
];

struct Complaints;

impl log::Log for Complaints {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target() == "wgpu_hal::vulkan::instance"
            || metadata.target().starts_with("wgpu_hal") && metadata.level() == log::Level::Error
    }

    fn log(&self, record: &log::Record<'_>) {
        if self.enabled(record.metadata()) {
            let (message, is_error) =
                (record.args().to_string(), record.level() == log::Level::Error);
            let is_fault = is_error && !NOISE.iter().any(|noise| message.contains(noise));
            let lacks_layer = message.contains("unable to find layer");
            LACKS_LAYER.fetch_or(lacks_layer, Ordering::Relaxed);
            if is_fault || lacks_layer && std::env::var_os("REQUIRE_ADAPTERS").is_some() {
                COMPLAINTS.lock().unwrap().push(message);
            }
        }
    }

    fn flush(&self) {}
}
