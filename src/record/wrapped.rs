//! Our commands on wgpu's own encoders and passes, through the [layer](crate::layer).

use super::draw::Draw;
use super::query_commands::{HasStream, Record};
use crate::engine::pipeline::AsPipeline;
use crate::error::{Error, Result};
use crate::internal::base::heap_type::HeapQueryType;
use crate::internal::stream::{Pipeline, Stream};
use crate::layer;
use crate::query::heap::QueryHeap;
use crate::query::{AsQuery, Bracket, Kind};

/// Resolves query heaps on a plain encoder of a [wrapped](crate::layer) device.
#[expect(private_bounds, reason = "seals the trait")]
pub trait Resolve: HasStream {
    /// As [`Encode::resolve_query_data`](crate::Encode::resolve_query_data).
    ///
    /// # Errors
    ///
    /// As there, or [`NotWrapped`](Error::NotWrapped).
    #[doc(alias = "ResolveQueryData")]
    fn resolve_query_data(
        &mut self,
        heap: &QueryHeap,
        ty: HeapQueryType,
        start: u32,
        count: u32,
        buffer: &wgpu::Buffer,
        offset: u64,
    ) -> Result<()> {
        self.with_stream(|stream| heap.resolve(stream, ty, start, count, buffer, offset))?
    }
}

impl Resolve for wgpu::CommandEncoder {}

/// Measures code that does its own submits, on the queue of a [wrapped](crate::layer) device.
///
/// Each method submits a command buffer that holds only its command, and does not wait. The query
/// measures all that is submitted in between, from any thread. Its passes must also have been
/// recorded after `begin`.
///
/// ```
/// # use wgpu_query::{testing::*, *};
/// # let gpu = Setup::new().layer().open(&adapters()?[0])?;
/// # let (engine, queue) = (gpu.engine(), gpu.queue());
/// # let render_and_submit = || {};
/// let query = engine.create::<Occlusion>()?;
/// queue.begin(&query)?;
/// render_and_submit(); // any wgpu code; this draws nothing
/// queue.end(&query)?;
/// assert_eq!(query.wait(std::time::Duration::from_secs(10))?, 0);
/// # Ok::<(), Error>(())
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait QueueQueries: Submits {
    /// As [`Record::begin`], after all that has been submitted.
    ///
    /// # Errors
    ///
    /// As for [`Record::begin`].
    fn begin<K: Bracket>(&self, query: &(impl AsQuery<K> + ?Sized)) -> Result<()> {
        let submitted = self.submit_one(|encoder| encoder.begin(query));
        submitted.unwrap_or_else(|| query.begin_with(|_| Err(Error::NotWrapped)))
    }

    /// As [`Record::end`], after all that has been submitted.
    ///
    /// # Errors
    ///
    /// As for [`Record::end`].
    fn end<K: Kind>(&self, query: &(impl AsQuery<K> + ?Sized)) -> Result<()> {
        let submitted = self.submit_one(|encoder| encoder.end(query));
        submitted.unwrap_or_else(|| query.end_with(|_| Err(Error::NotWrapped)))
    }
}

impl QueueQueries for wgpu::Queue {}

trait Submits {
    /// `None` if the queue is not wrapped.
    fn submit_one(
        &self,
        command: impl FnOnce(&mut wgpu::CommandEncoder) -> Result<()>,
    ) -> Option<Result<()>>;
}

impl Submits for wgpu::Queue {
    fn submit_one(
        &self,
        command: impl FnOnce(&mut wgpu::CommandEncoder) -> Result<()>,
    ) -> Option<Result<()>> {
        let mut encoder = layer::encoder_for(self)?;
        Some(command(&mut encoder).map(|()| _ = self.submit([encoder.finish()])))
    }
}

/// Writes methods of [`Record`] or [`Draw`] that call those of the same name on `target`. What wgpu
/// has a method for must take that way, so that it runs even where nothing can be measured.
macro_rules! pass_on {
    (Record, |$this:ident| $target:expr) => {
        $crate::record::pass_on! { |$this| $target;
            fn push_debug_group(label: &str);
            fn pop_debug_group();
            fn insert_debug_marker(label: &str);
        }
    };
    (Draw, |$this:ident| $target:expr) => {
        #[inline]
        fn set_bind_group<'g>(
            &mut self,
            index: u32,
            group: impl Into<Option<&'g wgpu::BindGroup>>,
            offsets: &[u32],
        ) {
            let ($this, group): (_, Option<&wgpu::BindGroup>) = (self, group.into());
            $target.set_bind_group(index, group, offsets);
        }

        #[inline]
        fn set_vertex_buffer<'s>(&mut self, slot: u32, slice: impl Into<Option<wgpu::BufferSlice<'s>>>) {
            let ($this, slice): (_, Option<wgpu::BufferSlice<'_>>) = (self, slice.into());
            $target.set_vertex_buffer(slot, slice);
        }

        fn execute_bundles<'b>(&mut self, bundles: impl IntoIterator<Item = &'b wgpu::RenderBundle>) {
            let $this = self;
            $target.execute_bundles(bundles);
        }

        $crate::record::pass_on! { |$this| $target;
            fn set_index_buffer(slice: wgpu::BufferSlice<'_>, format: wgpu::IndexFormat);
            fn set_immediates(offset: u32, data: &[u8]);
            fn set_viewport(x: f32, y: f32, width: f32, height: f32, near: f32, far: f32);
            fn set_scissor_rect(x: u32, y: u32, width: u32, height: u32);
            fn set_blend_constant(color: wgpu::Color);
            fn set_stencil_reference(reference: u32);
            fn draw(vertices: std::ops::Range<u32>, instances: std::ops::Range<u32>);
            fn draw_indexed(indices: std::ops::Range<u32>, base: i32, instances: std::ops::Range<u32>);
            fn draw_indirect(buffer: &wgpu::Buffer, offset: u64);
            fn draw_indexed_indirect(buffer: &wgpu::Buffer, offset: u64);
            fn multi_draw_indirect(buffer: &wgpu::Buffer, offset: u64, count: u32);
            fn multi_draw_indexed_indirect(buffer: &wgpu::Buffer, offset: u64, count: u32);
            fn multi_draw_indirect_count(
                buffer: &wgpu::Buffer, offset: u64, counts: &wgpu::Buffer, at: u64, max: u32
            );
            fn multi_draw_indexed_indirect_count(
                buffer: &wgpu::Buffer, offset: u64, counts: &wgpu::Buffer, at: u64, max: u32
            );
        }
    };
    (|$this:ident| $target:expr; $(fn $name:ident($($argument:ident: $type:ty),*);)*) => {$(
        #[inline]
        fn $name(&mut self, $($argument: $type),*) {
            let $this = self;
            $target.$name($($argument),*);
        }
    )*};
}

pub(crate) use pass_on;

macro_rules! record_through {
    ($($type:ty: $stream:path;)*) => {$(
        impl HasStream for $type {
            #[inline]
            fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> Result<T> {
                $stream(self, work)
            }
        }

        /// Its device must be [wrapped](crate::layer).
        impl Record for $type {
            pass_on!(Record, |this| this);
        }
    )*};
}

record_through! {
    wgpu::CommandEncoder: layer::encoder_stream;
    wgpu::RenderPass<'_>: layer::render_pass_stream;
    wgpu::ComputePass<'_>: layer::compute_pass_stream;
}

/// For box tests, and other code that takes any pass. Each method is wgpu's own.
impl Draw for wgpu::RenderPass<'_> {
    fn set_pipeline(&mut self, pipeline: &impl AsPipeline) {
        self.set_pipeline(match pipeline.to_pipeline() {
            Pipeline::Plain(plain) => plain,
            Pipeline::Countable(_, countable) => &countable.plain,
        });
    }

    pass_on!(Draw, |this| this);
}
