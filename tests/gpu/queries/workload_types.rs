//! The remaining types of Direct3D 9. Each field must follow a change in the workload.

use std::time::Duration;

use crate::support::*;

fn small_triangles(rig: &Rig, context: &mut Context) -> Result<()> {
    context.set_pipeline(
        &rig.feature_pipeline("white", |pipeline| pipeline.vertex.entry_point = Some("small"))?,
    );
    Ok(())
}

/// Enough pixels to keep a software driver busy for milliseconds.
fn heavy(rig: &Rig, context: &mut Context) -> Result<()> {
    rig.painter.draw(context, Rect { copies: 2000, ..patch(4096) })
}

/// Runs `test` where the type is supported, and checks that it is refused elsewhere.
fn where_supported<K: Kind>(
    needs: wgpu::Features,
    test: impl Fn(&Rig, &mut Context) -> TestResult,
) {
    everywhere(|rig| {
        assert_eq!(rig.supports::<K>(), rig.has(needs));
        match rig.create::<K>() {
            Ok(_) if needs == wgpu::Features::TIMESTAMP_QUERY && !rig.has_orderly_clock() => Ok(()),
            Ok(_) => test(rig, &mut rig.context()?),
            Err(Error::Unsupported { .. }) if !rig.has(needs) => Ok(()),
            Err(error) => Err(error.into()),
        }
    });
}

#[test]
fn vertex_stats_follow_clipping_and_reset_at_present() {
    where_supported::<VertexStats>(wgpu::Features::PIPELINE_STATISTICS_QUERY, |rig, context| {
        let ask = |context: &mut Context| {
            rig.ask::<VertexStats>(context)
                .map(|stats| (stats.rendered_triangles, stats.extra_clipping_triangles))
        };
        small_triangles(rig, context)?;
        context.draw(0..3, 0..2);
        context.flush()?;
        context.draw(0..3, 0..1);
        assert_eq!(ask(context)?, (Some(3), Some(0)));
        context.draw(3..6, 0..1);
        let (rendered, extra) = ask(context)?;
        assert!(
            extra >= Some(1) && rendered == extra.map(|extra| extra + 4),
            "{rendered:?} {extra:?}"
        );
        context.present()?;
        assert_eq!(ask(context)?, (Some(0), Some(0)));
        Ok(())
    });
}

#[test]
fn nothing_is_kept_before_such_a_query_exists_and_the_gap_is_unknown() {
    on_full_devices(|rig| {
        let mut context = rig.context()?;
        rig.draw(&mut context, 100)?;
        context.flush()?;
        assert_eq!((rig.usage().query_sets, rig.usage().maps, rig.usage().queries), (0, 0, 0));
        assert_eq!(rig.ask::<ResourceManager>(&mut context)?[ResourceType::Surface].used, None);
        if rig.supports::<VertexStats>() {
            assert_eq!(rig.ask::<VertexStats>(&mut context)?.rendered_triangles, None);
            context.present()?;
            rig.painter.draw(&mut context, Rect::new(8, 8, 8, 8, 0.5))?;
            assert_eq!(rig.ask::<VertexStats>(&mut context)?.rendered_triangles, Some(2));
        }
        Ok(())
    });
}

#[test]
fn resources_are_counted_by_type_and_the_frames_fields_reset() {
    use ResourceType::*;
    use wgpu::TextureUsages as Use;
    where_supported::<ResourceManager>(wgpu::Features::empty(), |rig, context| {
        let vertices =
            context.create_buffer(&canvas::buffer(64, Usage::VERTEX | Usage::COPY_DST))?;
        let indices =
            [(); 2].map(|()| context.create_buffer(&canvas::buffer(32, Usage::INDEX)).unwrap());
        let canvas = Canvas::new(context, [8, 4], 1)?;
        let flat = wgpu::TextureDescriptor {
            mip_level_count: 2,
            ..canvas::texture([4, 4], 1, canvas::COLOR, Use::TEXTURE_BINDING | Use::COPY_DST)
        };
        let size = wgpu::Extent3d { depth_or_array_layers: 6, ..flat.size };
        let deep = wgpu::TextureDescriptor {
            size,
            mip_level_count: 1,
            usage: Use::TEXTURE_BINDING,
            ..flat
        };
        let picture = context.create_texture(&flat)?;
        let _cube = context.create_texture(&deep)?;
        let _volume = context.create_texture(&wgpu::TextureDescriptor {
            dimension: wgpu::TextureDimension::D3,
            ..deep
        })?;
        let (view, sampler) = (
            picture.create_view(&Default::default()),
            rig.device().create_sampler(&Default::default()),
        );
        let group = context.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &rig.feature_pipeline("textured", |_| {})?.get_bind_group_layout(0),
            entries: &[
                wgpu::BindGroupEntry {
                    binding: 0,
                    resource: wgpu::BindingResource::TextureView(&view),
                },
                wgpu::BindGroupEntry {
                    binding: 1,
                    resource: wgpu::BindingResource::Sampler(&sampler),
                },
            ],
        })?;

        context.write_buffer(&vertices, 0, &[0; 24])?;
        context.write_texture(
            picture.as_image_copy(),
            &[0; 64],
            Default::default(),
            picture.size(),
        )?;
        context.set_target(&canvas.target)?;
        context.set_bind_group(0, &group, &[]);
        context.set_index_buffer(indices[0].slice(..), wgpu::IndexFormat::Uint16);
        context.set_index_buffer(indices[0].slice(4..), wgpu::IndexFormat::Uint16);
        let ask = |context: &mut Context| -> Result<_> {
            let resources = rig.ask::<ResourceManager>(context)?;
            Ok([VertexBuffer, IndexBuffer, Surface, Texture, CubeTexture, VolumeTexture].map(
                |ty| {
                    let stats = resources[ty];
                    [
                        stats.created,
                        stats.bytes_uploaded,
                        stats.used.unwrap(),
                        stats.total,
                        stats.total_bytes,
                    ]
                },
            ))
        };
        let first = ask(context)?;
        assert_eq!(first[..2], [[1, 24, 0, 1, 64], [2, 0, 1, 2, 64]]);
        assert_eq!(
            first[2..],
            [[2, 0, 2, 2, 256], [1, 64, 1, 1, 80], [1, 0, 0, 1, 384], [1, 0, 0, 1, 384]]
        );

        context.present()?;
        drop(indices);
        context.set_vertex_buffer(0, vertices.slice(..));
        assert_eq!(
            ask(context)?[..4],
            [[0, 0, 1, 1, 64], [0; 5], [0, 0, 0, 2, 256], [0, 0, 0, 1, 80]]
        );
        Ok(())
    });
}

#[test]
fn repeated_indices_hit_the_vertex_cache_up_to_its_measured_size() {
    where_supported::<CacheUtilization>(
        wgpu::Features::PIPELINE_STATISTICS_QUERY,
        |rig, context| {
            small_triangles(rig, context)?;
            let size = rig.ask::<VertexCache>(context)?.size.expect("the cache holds at most 512");
            let mut hit_rate = |indices: Vec<u32>| -> Result<_> {
                context.set_index_buffer(
                    rig.buffer(bytemuck::cast_slice(&indices), Usage::INDEX).slice(..),
                    wgpu::IndexFormat::Uint32,
                );
                let rates = rig.around::<CacheUtilization>(context, |context| {
                    context.draw_indexed(0..indices.len() as u32, 0, 0..1);
                    Ok(())
                })?;
                assert_eq!(rates.texture_hit_percent, None);
                Ok(rates.vertex_hit_percent.unwrap())
            };
            let twice = |distinct: u32| (0..distinct).chain(0..distinct).collect();
            assert_eq!(hit_rate((0..12).collect())?, 0.0);
            assert_eq!(hit_rate([0, 1, 2].repeat(4))?, 75.0);
            assert_eq!(hit_rate(twice(size / 3 * 3))?, 50.0);
            assert!(hit_rate(twice(size / 3 * 6))? < 50.0);
            assert_eq!(rig.ask::<CacheUtilization>(context)?.vertex_hit_percent, None);
            Ok(())
        },
    );
}

#[test]
fn pipeline_timings_follow_drawing_copying_and_sleeping() {
    where_supported::<PipelineTimings>(wgpu::Features::TIMESTAMP_QUERY, |rig, context| {
        let big = [(); 2].map(|()| rig.marked(1 << 20));
        heavy(rig, context)?;
        rig.ask::<Event>(context)?;
        let mut shares = |work: &dyn Fn(&mut Context) -> Result<()>| -> Result<[f32; 3]> {
            let timings = rig.around::<PipelineTimings>(context, work)?;
            let shares = [timings.rendering_percent, timings.other_percent, timings.idle_percent]
                .map(Option::unwrap);
            assert!((shares.iter().sum::<f32>() - 100.0).abs() < 0.01, "{shares:?}");
            Ok(shares)
        };
        let drawing = shares(&|context| heavy(rig, context))?;
        let copying = shares(&|context| {
            context.copy_buffer_to_buffer(&big[0], 0, &big[1], 0, big[0].size())
        })?;
        let sleeping = shares(&|context| {
            rig.ask::<Event>(context)?;
            std::thread::sleep(Duration::from_millis(100));
            rig.draw(context, 1)
        })?;
        assert!(drawing[0] > 0.0 && drawing[2] == 0.0, "{drawing:?}");
        assert_eq!(copying, [0.0, 100.0, 0.0]);
        assert!(sleeping[2] > 0.0, "{sleeping:?}");
        assert_eq!(
            rig.ask::<PipelineTimings>(context)?,
            PipelineTimings::default(),
            "an empty bracket has no shares"
        );
        Ok(())
    });
}

#[test]
fn interface_timings_name_what_blocked_the_context() {
    where_supported::<InterfaceTimings>(wgpu::Features::empty(), |rig, context| {
        context.set_max_frames_in_flight(0);
        let mut causes = |work: &dyn Fn(&mut Context) -> Result<()>| -> Result<[bool; 3]> {
            let timings = rig.around::<InterfaceTimings>(context, work)?;
            let shares =
                [timings.waiting_percent, timings.submitting_percent, timings.frame_limit_percent]
                    .map(Option::unwrap);
            assert!(shares.iter().sum::<f32>() <= 100.01, "{shares:?}");
            Ok(shares.map(|share| share > 0.0))
        };
        assert_eq!(
            causes(&|_| {
                std::thread::sleep(Duration::from_millis(1));
                Ok(())
            })?,
            [false; 3]
        );
        assert_eq!(causes(&|context| context.flush())?, [false, true, false]);
        assert_eq!(
            causes(&|context| heavy(rig, context).and_then(|()| rig.ask::<Event>(context)))?,
            [true, true, false]
        );
        assert_eq!(
            causes(&|context| heavy(rig, context).and_then(|()| context.present()))?,
            [false, true, true]
        );
        Ok(())
    });
}

#[test]
fn bandwidth_timings_follow_uploads_vertices_and_pixels() {
    where_supported::<BandwidthTimings>(wgpu::Features::TIMESTAMP_QUERY, |rig, context| {
        let buffer = rig.marked(1 << 16);
        let mut busy = |work: &dyn Fn(&mut Context) -> Result<()>| -> Result<[Option<bool>; 4]> {
            let rates = rig.around::<BandwidthTimings>(context, work)?;
            let shares = [
                rates.upload_percent,
                rates.vertex_percent,
                rates.triangle_percent,
                rates.fill_percent,
            ];
            assert!(shares.iter().flatten().all(|share| (0.0..=100.0).contains(share)));
            Ok(shares.map(|share| share.map(|share| share > 0.0)))
        };
        assert_eq!(
            busy(&|context| context.write_buffer(&buffer, 0, &vec![1; 1 << 19]))?,
            [true, false, false, false].map(Some)
        );
        assert_eq!(busy(&|context| rig.draw(context, 4096))?, [false, true, true, true].map(Some));
        assert_eq!(
            busy(&|context| rig.painter.draw(context, Rect { depth: 1.0, ..patch(4096) }))?,
            [false, true, true, false].map(Some)
        );
        let fill = (!rig.counts_in_shaders()).then_some(false);
        assert_eq!(busy(&|context| context.raw_pass(|_| ()))?, [Some(false), None, None, fill]);
        Ok(())
    });
}

#[test]
#[cfg(not(feature = "stage-timings"))]
fn vertex_and_pixel_timings_say_why_they_are_unavailable() {
    on_full_devices(|rig| {
        assert_fails!(rig.create::<VertexTimings>(), Error::Unsupported { reason, .. } if reason.contains("vendor counters"));
        assert_fails!(rig.create::<PixelTimings>(), Error::Unsupported { reason, .. } if reason.contains("vendor counters"));
        Ok(())
    });
}
