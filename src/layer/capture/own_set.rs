//! The occlusion set that the application gave a pass.
//!
//! Its queries go to a shadow, where wgpu cannot check them. If they break its rules, they are made
//! once more in a small real pass, so that the error is wgpu's own.

use std::collections::HashSet;
use std::sync::Arc;

use crate::internal::gpu::texture_descriptor;
use crate::internal::stream::Stream;
use crate::layer::objects::query_sets::Shadow;

#[derive(Debug)]
pub(in crate::layer) struct OwnSet {
    pub(in crate::layer) shadow: Arc<Shadow>,
    set: wgpu::QuerySet,
    pass_label: Option<String>,
    /// The index of each begin, and `None` for each end.
    calls: Vec<Option<u32>>,
    used: HashSet<u32>,
    has_mistake: bool,
}

impl OwnSet {
    pub(in crate::layer) fn new(
        set: &wgpu::QuerySet,
        shadow: &Arc<Shadow>,
        pass_label: Option<&str>,
    ) -> Self {
        Self {
            shadow: Arc::clone(shadow),
            set: set.clone(),
            pass_label: pass_label.map(String::from),
            calls: Vec::new(),
            used: HashSet::new(),
            has_mistake: false,
        }
    }

    fn is_open(&self) -> bool {
        matches!(self.calls.last(), Some(Some(_)))
    }

    /// Takes a begin or an end. Returns whether wgpu would have taken all so far.
    pub(in crate::layer) fn note(&mut self, call: Option<u32>) -> bool {
        self.has_mistake |= match call {
            Some(index) => self.is_open() || index >= self.shadow.count || !self.used.insert(index),
            None => !self.is_open(),
        };
        self.calls.push(call);
        !self.has_mistake
    }

    /// The pass is ending.
    pub(in crate::layer) fn report_mistakes(self, stream: &mut Stream) {
        if !self.has_mistake && !self.is_open() {
            return;
        }
        let (format, usage) =
            (wgpu::TextureFormat::R8Unorm, wgpu::TextureUsages::RENDER_ATTACHMENT);
        let texture = stream.core.gpu.device.create_texture(&texture_descriptor(
            "wgpu-query",
            [1; 2],
            1,
            format,
            usage,
        ));
        stream.run(move |encoder, _| {
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                label: self.pass_label.as_deref(),
                color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                    view: &texture.create_view(&Default::default()),
                    depth_slice: None,
                    resolve_target: None,
                    ops: Default::default(),
                })],
                occlusion_query_set: Some(&self.set),
                ..Default::default()
            });
            for call in self.calls {
                match call {
                    Some(index) => pass.begin_occlusion_query(index),
                    None => pass.end_occlusion_query(),
                }
            }
            Ok(())
        });
    }
}
