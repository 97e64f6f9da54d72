//! Renderers from crates.io, unmodified. They are on wgpu 30.

use crate::support::*;

const SIZE: [u32; 2] = [320, 240];

/// Prepares on the encoder, and returns what draws.
type Client =
    fn(&Harness, &mut wgpu::CommandEncoder) -> Box<dyn Fn(&mut wgpu::RenderPass<'static>)>;

fn egui_window(
    gpu: &Harness,
    encoder: &mut wgpu::CommandEncoder,
) -> Box<dyn Fn(&mut wgpu::RenderPass<'static>)> {
    let (device, queue, context) = (gpu.device(), gpu.queue(), egui::Context::default());
    let mut renderer = egui_wgpu::Renderer::new(device, canvas::COLOR, Default::default());
    let screen = egui_wgpu::ScreenDescriptor { size_in_pixels: SIZE, pixels_per_point: 1.0 };
    let mut shapes = Vec::new();
    // A window takes a few frames to find its size and fade in.
    for second in 0..3 {
        let size = egui::vec2(SIZE[0] as f32, SIZE[1] as f32);
        let screen_rect = Some(egui::Rect::from_min_size(egui::Pos2::ZERO, size));
        let input = egui::RawInput { screen_rect, time: Some(second.into()), ..Default::default() };
        let mut output = context.run_ui(input, |ui| {
            egui::Window::new("Queries").show(ui, |ui| {
                ui.label("How many samples is this?");
                ui.add(egui::Slider::new(&mut 0.3, 0.0..=1.0));
            });
        });
        for (id, deltas) in std::mem::take(&mut output.textures_delta.set) {
            deltas.iter().for_each(|delta| renderer.update_texture(device, queue, id, delta));
        }
        shapes = output.shapes;
    }
    let jobs = context.tessellate(shapes, 1.0);
    queue.submit(renderer.update_buffers(device, queue, encoder, &jobs, &screen));
    Box::new(move |pass| renderer.render(pass, &jobs, &screen))
}

fn glyphon_text(
    gpu: &Harness,
    _: &mut wgpu::CommandEncoder,
) -> Box<dyn Fn(&mut wgpu::RenderPass<'static>)> {
    use glyphon::*;
    let (device, queue, mut fonts) = (gpu.device(), gpu.queue(), fontdb::Database::new());
    fonts.load_font_data(epaint_default_fonts::HACK_REGULAR.to_vec());
    let mut fonts = FontSystem::new_with_locale_and_db("en".into(), fonts);
    let cache = Cache::new(device);
    let (mut viewport, mut atlas) =
        (Viewport::new(device, &cache), TextAtlas::new(device, queue, &cache, canvas::COLOR));
    viewport.update(queue, Resolution { width: SIZE[0], height: SIZE[1] });
    let mut renderer = TextRenderer::new(&mut atlas, device, Default::default(), None);
    let mut buffer = Buffer::new(&mut fonts, Metrics::new(24.0, 30.0));
    let attributes = Attrs::new().family(Family::Name("Hack"));
    buffer.set_text("Exact counts\non every back end", &attributes, Shaping::Basic, None);
    buffer.shape_until_scroll(&mut fonts, false);
    let area = TextArea {
        buffer: &buffer,
        left: 10.0,
        top: 10.0,
        scale: 1.0,
        bounds: TextBounds::default(),
        default_color: Color::rgb(255, 200, 0),
        custom_glyphs: &[],
    };
    renderer
        .prepare(device, queue, &mut fonts, &mut atlas, &viewport, [area], &mut SwashCache::new())
        .unwrap();
    Box::new(move |pass| renderer.render(&atlas, &viewport, pass).unwrap())
}

/// The picture, and what a query set of wgpu's said of it.
fn draw(rig: &Rig, client: Client) -> Result<(Vec<u8>, u64)> {
    let descriptor =
        wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Occlusion, count: 1 };
    let (set, count) =
        (rig.device().create_query_set(&descriptor), rig.buffer(&[0; 8], Usage::QUERY_RESOLVE));
    let mut encoder = rig.encoder();
    let render = client(rig, &mut encoder);
    let mut pass = encoder
        .begin_render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(rig.color_attachment())],
            occlusion_query_set: Some(&set),
            ..Default::default()
        })
        .forget_lifetime();
    pass.begin_occlusion_query(0);
    render(&mut pass);
    pass.end_occlusion_query();
    drop(pass);
    encoder.resolve_query_set(&set, 0..1, &count, 0);
    rig.queue().submit([encoder.finish()]);
    Ok((rig.pixels()?, words(&rig.read(&count)?)[0]))
}

fn check(client: Client) {
    // By adapter: wgpu's own count without the layer, and ours in each way of counting.
    let counts = std::cell::RefCell::new(Vec::new());
    on_each_adapter(|adapter| {
        let open = |setup: Setup| Rig::open(&setup.size(SIZE[0], SIZE[1]), adapter);
        let real = open(Profile::Full.setup())?;
        let (picture, own) = draw(&real, client)?;
        assert!(picture.chunks(4).filter(|pixel| pixel[3] > 0).count() > 1000);
        for profile in [Profile::Full, Profile::Bare] {
            let (rig, mut drawn) = (open(profile.setup().layer())?, None);
            let ours = rig.measure_submits(|_, _| drawn = Some(draw(&rig, client)))?.samples?;
            let (same_picture, same_count) = drawn.unwrap()?;
            assert!(same_picture == picture, "the pictures differ with {profile:?}");
            assert_eq!(same_count, own);
            println!("  {ours} samples, and wgpu's own query says {own}");
            let is_exact = real.engine().capabilities().query_set_counts;
            counts.borrow_mut().push((adapter.get_info().name, is_exact.then_some(own), ours));
        }
        Ok(())
    });
    // A driver that cannot count is held to the same rasteriser's count on another back end.
    let counts = counts.into_inner();
    for (name, _, ours) in &counts {
        let exact = counts.iter().filter(|(other, ..)| other == name).find_map(|(_, own, _)| *own);
        assert!(exact.is_some() || std::env::var_os("REQUIRE_ADAPTERS").is_none());
        assert_eq!(*ours, exact.unwrap_or(*ours), "on {name}");
    }
}

#[test]
fn egui_draws_the_same_and_is_counted() {
    check(egui_window);
}

#[test]
fn glyphon_draws_the_same_and_is_counted() {
    check(glyphon_text);
}
