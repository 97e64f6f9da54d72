//! What `.ci/browser` runs in Chromium. It is built as a part of `examples/web`.

mod errors;
mod features;
mod layer;
#[path = "../../examples/replay/player.rs"]
#[allow(dead_code, reason = "the player's blocking form is for native programs")]
mod player;
#[path = "../../examples/replay/script.rs"]
mod script;
#[path = "../../examples/check/trials.rs"]
mod trials;
mod waiting;
mod webgl;

use std::pin::Pin;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow};
use player::{Player, Score};
use trials::Trial;
use wasm_bindgen::prelude::*;
use web_sys::js_sys::Array;
use wgpu_query::{Engine, Options};

use crate::to_js;

type Test = fn() -> Pin<Box<dyn Future<Output = Result<()>>>>;

macro_rules! tests {
    ($($module:ident::$name:ident,)*) => {
        &[$((concat!(stringify!($module), "::", stringify!($name)), || Box::pin($module::$name())),)*]
    };
}

const TESTS: &[(&str, Test)] = tests![
    waiting::calls_that_would_block_name_the_async_way,
    waiting::get_data_gives_s_false_until_the_page_has_yielded,
    waiting::a_context_never_waits_for_room,
    waiting::a_frame_loop_on_recorders_gets_each_frames_count,
    features::every_type_answers_or_is_refused_at_creation,
    features::a_plain_pipeline_is_drawn_and_not_counted,
    features::a_full_g_buffer_is_drawn_and_not_counted,
    features::a_shader_with_a_diagnostic_filter_is_counted,
    features::a_layout_with_no_storage_buffer_to_spare_is_counted,
    features::the_profiler_times_and_counts,
    features::boxes_are_tested,
    features::the_gpu_culler_draws_only_what_shows,
    features::the_hierarchy_culler_names_the_one_that_never_waits,
    layer::plain_wgpu_is_counted,
    errors::a_bad_descriptor_reaches_the_caller,
    errors::a_bad_draw_reaches_the_query_and_the_caller,
    errors::a_dropped_command_buffer_fails_its_query,
    errors::a_lost_device_fails_every_query,
    webgl::events_work_and_the_rest_is_refused,
];

fn trial_name(trial: Trial) -> String {
    format!("trials::{}", trial.name().replace(' ', "_"))
}

#[wasm_bindgen]
pub fn test_names() -> Vec<String> {
    let own = TESTS.iter().map(|(name, _)| name.to_string());
    Trial::ALL.into_iter().map(trial_name).chain(own).collect()
}

#[wasm_bindgen]
pub async fn run_test(name: String) -> Result<(), JsError> {
    let run = async {
        match Trial::ALL.into_iter().find(|&trial| trial_name(trial) == name) {
            Some(trial) => trial.run(&webgpu().await?).await.map(drop),
            None => TESTS.iter().find(|test| test.0 == name).context("no such test")?.1().await,
        }
    };
    run.await.map_err(to_js)
}

/// Plays a script. Gives the number of right answers, the wrong ones, and what stopped it.
#[wasm_bindgen]
pub async fn replay(bytes: Vec<u8>) -> Result<Array, JsError> {
    let engine = webgpu().await.map_err(to_js)?;
    let (mut player, mut score) = (Player::new(&engine)?, Score::default());
    let played = match script::parse(&bytes) {
        Ok(lines) => player.play_async(&lines, &mut score, pause).await,
        Err(fault) => Err(fault),
    };
    let fault = match played {
        Ok(()) => engine.validated().await.err().map(|error| error.to_string()),
        Err(fault) => Some(fault.to_string()),
    };
    let wrong: Array = score.wrong.iter().map(|fault| JsValue::from(fault.to_string())).collect();
    Ok(Array::of3(&score.right.into(), &wrong, &fault.into()))
}

/// Yields to the browser.
async fn pause() {
    futures_timer::Delay::new(Duration::from_millis(1)).await;
}

async fn webgpu() -> Result<Engine> {
    open(wgpu::Backends::BROWSER_WEBGPU, Options::new()).await
}

async fn open(backends: wgpu::Backends, options: Options) -> Result<Engine> {
    let document = web_sys::window().and_then(|window| window.document()).context("no page")?;
    let canvas = document.create_element("canvas").map_err(|error| anyhow!("{error:?}"))?;
    let (_, adapter) = crate::connect(backends, canvas.unchecked_into()).await?;
    crate::open_engine(&adapter, options).await
}

/// Fails unless a result is an error that matches a pattern.
macro_rules! expect_error {
    ($result:expr, $pattern:pat $(if $guard:expr)?) => {
        match $result {
            Err($pattern) $(if $guard)? => {}
            other => anyhow::bail!(
                "{}: expected {}, got {:?}", stringify!($result), stringify!($pattern), other.err()
            ),
        }
    };
}
use expect_error;
