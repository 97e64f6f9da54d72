//! Prints what this adapter answers to each of Direct3D 9's fourteen query types.

mod common;

use std::process::ExitCode;

use anyhow::{Result, anyhow};
use bytemuck::Pod;
use clap::Parser;
use common::canvas::{self, Canvas};
use common::gpu::{self, CountingFlag};
use common::painter::{Painter, Rect};
use serde_json::{Map, Value, json};
use wgpu_query::d3d9::{self, D3DGETDATA_FLUSH, D3DISSUE_BEGIN, D3DISSUE_END, S_FALSE};
use wgpu_query::prelude::*;
use wgpu_query::{Context, Engine};

const TYPES: [(&str, u32); 14] = [
    ("VCACHE", d3d9::D3DQUERYTYPE_VCACHE),
    ("RESOURCEMANAGER", d3d9::D3DQUERYTYPE_RESOURCEMANAGER),
    ("VERTEXSTATS", d3d9::D3DQUERYTYPE_VERTEXSTATS),
    ("EVENT", d3d9::D3DQUERYTYPE_EVENT),
    ("OCCLUSION", d3d9::D3DQUERYTYPE_OCCLUSION),
    ("TIMESTAMP", d3d9::D3DQUERYTYPE_TIMESTAMP),
    ("TIMESTAMPDISJOINT", d3d9::D3DQUERYTYPE_TIMESTAMPDISJOINT),
    ("TIMESTAMPFREQ", d3d9::D3DQUERYTYPE_TIMESTAMPFREQ),
    ("PIPELINETIMINGS", d3d9::D3DQUERYTYPE_PIPELINETIMINGS),
    ("INTERFACETIMINGS", d3d9::D3DQUERYTYPE_INTERFACETIMINGS),
    ("VERTEXTIMINGS", d3d9::D3DQUERYTYPE_VERTEXTIMINGS),
    ("PIXELTIMINGS", d3d9::D3DQUERYTYPE_PIXELTIMINGS),
    ("BANDWIDTHTIMINGS", d3d9::D3DQUERYTYPE_BANDWIDTHTIMINGS),
    ("CACHEUTILIZATION", d3d9::D3DQUERYTYPE_CACHEUTILIZATION),
];

/// Prints each Direct3D 9 query type's answer for one 100 by 50 rectangle, or why it is unavailable.
#[derive(Parser)]
struct Arguments {
    /// Prints one JSON object, in which an unknown field is null
    #[arg(long)]
    json: bool,
    /// How samples are counted
    #[arg(long, value_enum, default_value_t)]
    counting: CountingFlag,
}

fn main() -> ExitCode {
    common::report(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    let engine = gpu::open(arguments.counting.options())?;
    let answers = ask_everything(&engine)?;
    let (adapter, counting) = (gpu::adapter_name(&engine), gpu::counting_name(&engine));
    if arguments.json {
        let describe = |answer| match answer {
            Ok(answer) => json!({"supported": true, "answer": answer}),
            Err(reason) => json!({"supported": false, "reason": reason}),
        };
        let types: Map<_, _> = TYPES
            .iter()
            .zip(answers)
            .map(|((name, _), answer)| (name.to_string(), describe(answer)))
            .collect();
        println!("{:#}", json!({"adapter": adapter, "counting": counting, "types": types}));
        return Ok(ExitCode::SUCCESS);
    }
    println!("{adapter}, {counting} counting");
    if let Some(advice) = gpu::counting_advice(&engine) {
        println!("{advice}");
    }
    for ((name, _), answer) in TYPES.iter().zip(&answers) {
        match answer {
            Ok(answer) => print_field(name, answer, 0),
            Err(reason) => println!("{name}: unavailable, because {reason}"),
        }
    }
    println!("{} of {} supported", answers.iter().flatten().count(), TYPES.len());
    Ok(ExitCode::SUCCESS)
}

fn print_field(name: &str, value: &Value, depth: usize) {
    let indent = "  ".repeat(depth);
    match value {
        Value::Object(fields) => {
            println!("{indent}{name}:");
            fields.iter().for_each(|(name, value)| print_field(name, value, depth + 1));
        }
        Value::Null => println!("{indent}{name}: unknown"),
        Value::Number(number) if number.is_f64() => {
            println!("{indent}{name}: {:.3}", number.as_f64().unwrap_or_default())
        }
        _ => println!("{indent}{name}: {value}"),
    }
}

/// Each type's answer, or why it has none.
fn ask_everything(engine: &Engine) -> Result<Vec<Result<Value, String>>> {
    // This behaviour ignores a begin on the types that take only an end.
    let device = d3d9::Device::new(engine).debug_runtime(true).behavior(d3d9::Behavior::Windows);
    let queries = TYPES.map(|(_, ty)| {
        device.create_query(ty).map_err(|code| match device.why_unavailable(ty) {
            Some(wgpu_query::Error::Unsupported { reason, .. }) => reason.to_string(),
            _ => code.to_string(),
        })
    });
    let (mut context, painter) = (engine.context()?, Painter::new(engine, [256; 2], 1)?);
    let canvas = Canvas::new(&context, [256; 2], 1)?;
    let indices = context.create_buffer(&canvas::buffer(
        12,
        wgpu::BufferUsages::INDEX | wgpu::BufferUsages::COPY_DST,
    ))?;
    context.set_max_frames_in_flight(0);
    // The first frame has the driver compile its shaders.
    for _ in 0..2 {
        context.present()?;
        queries
            .iter()
            .flatten()
            .try_for_each(|query| query.issue(&mut context, D3DISSUE_BEGIN).ok())?;
        context.write_buffer(&indices, 0, bytemuck::cast_slice(&[0u16, 1, 2, 2, 1, 5]))?;
        context.set_target(&canvas.target)?;
        context.clear(Some(wgpu::Color::BLACK), Some(1.0), None)?;
        context.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint16);
        let vertices = painter.bind(&mut context, Rect::new(20, 20, 100, 50, 0.5))?;
        context.draw_indexed(0..6, vertices.start as i32, 0..1);
        context.flush()?;
        queries
            .iter()
            .flatten()
            .try_for_each(|query| query.issue(&mut context, D3DISSUE_END).ok())?;
    }
    let answer = |query: Result<d3d9::Query, String>| match query {
        Ok(query) => answer(&query, &mut context).map(Ok),
        Err(reason) => Ok(Err(reason)),
    };
    queries.into_iter().map(answer).collect()
}

fn read<T: Pod>(query: &d3d9::Query, context: &mut Context) -> Result<T> {
    let mut answer = T::zeroed();
    loop {
        match query.get_data(context, bytemuck::bytes_of_mut(&mut answer), D3DGETDATA_FLUSH) {
            S_FALSE => {}
            code => {
                return code
                    .ok()
                    .map(|()| answer)
                    .map_err(|code| anyhow!("{code}: {:?}", query.last_error()));
            }
        }
    }
}

/// An object with the named fields of a struct. NaN and the integer marker become null.
macro_rules! fields {
    ($value:expr, $($field:ident),+) => {{
        let value = $value;
        let known = |value: Value| if value == d3d9::UNKNOWN { Value::Null } else { value };
        json!({$(stringify!($field): known(json!(value.$field))),+})
    }};
}

fn answer(query: &d3d9::Query, context: &mut Context) -> Result<Value> {
    Ok(match query.get_type() {
        d3d9::D3DQUERYTYPE_EVENT | d3d9::D3DQUERYTYPE_TIMESTAMPDISJOINT => {
            json!(read::<u32>(query, context)? != 0)
        }
        d3d9::D3DQUERYTYPE_VCACHE => {
            fields!(read::<d3d9::VCache>(query, context)?, opt_method, cache_size, magic_number)
        }
        d3d9::D3DQUERYTYPE_VERTEXSTATS => fields!(
            read::<d3d9::VertexStats>(query, context)?,
            num_rendered_triangles,
            num_extra_clipping_triangles
        ),
        d3d9::D3DQUERYTYPE_RESOURCEMANAGER => {
            let all = read::<d3d9::ResourceManager>(query, context)?;
            let [surfaces, index_buffers] = [1, 7].map(|ty| {
                fields!(
                    all.stats[ty],
                    approx_bytes_downloaded,
                    num_used,
                    total_managed,
                    total_bytes
                )
            });
            json!({"surfaces": surfaces, "index_buffers": index_buffers})
        }
        d3d9::D3DQUERYTYPE_PIPELINETIMINGS => fields!(
            read::<d3d9::PipelineTimings>(query, context)?,
            vertex_processing_time_percent,
            pixel_processing_time_percent,
            other_gpu_processing_time_percent,
            gpu_idle_time_percent
        ),
        d3d9::D3DQUERYTYPE_INTERFACETIMINGS => fields!(
            read::<d3d9::InterfaceTimings>(query, context)?,
            waiting_for_gpu_to_use_application_resource_time_percent,
            waiting_for_gpu_to_accept_more_commands_time_percent,
            waiting_for_gpu_to_stay_within_latency_time_percent
        ),
        d3d9::D3DQUERYTYPE_VERTEXTIMINGS | d3d9::D3DQUERYTYPE_PIXELTIMINGS => fields!(
            read::<d3d9::StageTimings>(query, context)?,
            memory_processing_percent,
            computation_processing_percent
        ),
        d3d9::D3DQUERYTYPE_BANDWIDTHTIMINGS => fields!(
            read::<d3d9::BandwidthTimings>(query, context)?,
            max_bandwidth_utilized,
            front_end_upload_memory_utilized_percent,
            vertex_rate_utilized_percent,
            triangle_setup_rate_utilized_percent,
            fill_rate_utilized_percent
        ),
        d3d9::D3DQUERYTYPE_CACHEUTILIZATION => fields!(
            read::<d3d9::CacheUtilization>(query, context)?,
            texture_cache_hit_rate,
            post_transform_vertex_cache_hit_rate
        ),
        _ => json!(read::<u64>(query, context)?),
    })
}
