//! Tests many boxes in one draw.

use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use wgpu::BufferUsages as Usage;

use super::tester::{BoxTester, unpaused};
use crate::cull::aabb::Aabb;
use crate::cull::lens::{Lens, Proxy};
use crate::cull::view::View;
use crate::internal::ledger::{Channel, HostCount, Shape};
use crate::internal::shared::{Handle, Role};
use crate::internal::stream::Stream;
use crate::record::HasEncoder;
use crate::{Context, Draw, Error, HeapQueryType, HeapType, QueryHeap, Result};

/// Tests any number of boxes in one instanced draw, with a result for each.
///
/// Read the results like a query's, or leave them on the GPU in [`buffer`](BoxBatch::buffer). The
/// pass is split, which means ended and begun again, before and after the draw. A device without
/// `SHADER_EARLY_DEPTH_TEST` gives the same results more slowly, with a query for each box.
///
/// ```
/// # use wgpu_query::{cull::*, testing::Harness, *};
/// # use wgpu::TextureFormat::{Depth24PlusStencil8, Rgba8Unorm};
/// # let gpu = Harness::new()?;
/// # let mut context = gpu.context()?;
/// # let view = View::new(glam::Mat4::IDENTITY.to_cols_array_2d())?;
/// # let tester = BoxTester::new(gpu.engine(), &Formats::new(Depth24PlusStencil8).color(Rgba8Unorm))?;
/// let boxes = [0.2, 0.7].map(|z| Aabb::new([0.0, 0.0, z], [0.5, 0.5, z + 0.1]));
/// let mut batch = BoxBatch::new(&tester)?;
/// context.clear(None, Some(0.5), None)?; // a wall between the two
/// batch.test(&mut context, &view, &boxes)?;
/// context.flush()?;
/// assert_eq!(batch.wait(std::time::Duration::from_secs(10))?, [true, false]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
pub struct BoxBatch {
    tester: BoxTester,
    query: Handle,
    answers: Answers,
    proxies: Vec<Proxy>,
    /// What each answer starts as: 1 for a box that is too near to test.
    initial: Vec<u64>,
}

#[derive(Debug)]
struct Answers {
    buffer: wgpu::Buffer,
    writer: Writer,
}

#[derive(Debug)]
enum Writer {
    Shader(wgpu::BindGroup),
    Queries(QueryHeap),
}

impl Answers {
    fn new(tester: &BoxTester, boxes: usize) -> Result<Self> {
        let (engine, capacity) = (tester.engine(), boxes.max(64).next_power_of_two());
        let (gpu, size) = (&engine.core.gpu, capacity as u64 * 8);
        if size > gpu.limits.max_storage_buffer_binding_size.min(u32::MAX.into()) {
            return Err(Error::unsupported(
                "a batch of so many boxes",
                "its results exceed `max_storage_buffer_binding_size`; use several batches",
            ));
        }
        let buffer = gpu.create_buffer(
            "wgpu-query box answers",
            size,
            Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST,
        )?;
        let writer = match tester.answers_layout()? {
            Some(layout) => Writer::Shader(gpu.bind(layout, 0, [buffer.as_entire_binding()])?),
            None => Writer::Queries(engine.create_heap(HeapType::Occlusion, capacity as u32)?),
        };
        Ok(Self { buffer, writer })
    }
}

fn new_query(tester: &BoxTester) -> Result<Handle> {
    Handle::new(&tester.engine().core, Shape::detailed(Channel::Done), Role::Plain)
}

impl BoxBatch {
    /// Creates a batch. It grows to fit the boxes that it is given.
    ///
    /// # Errors
    ///
    /// [`OutOfMemory`](crate::Error::OutOfMemory) or [`DeviceLost`](crate::Error::DeviceLost).
    pub fn new(tester: &BoxTester) -> Result<Self> {
        Ok(Self {
            tester: tester.clone(),
            query: new_query(tester)?,
            answers: Answers::new(tester, 0)?,
            proxies: Vec::new(),
            initial: Vec::new(),
        })
    }

    /// Tests `boxes`, and has the results read back. Any earlier results are discarded.
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if a box is not finite or is inside out, or the
    /// pass does not have the tester's formats. [`CannotSplit`](crate::Error::CannotSplit) if the
    /// pass cannot be split, and [`Unsupported`](crate::Error::Unsupported) if the results do not
    /// fit in one storage binding.
    pub fn test(&mut self, pass: &mut impl Draw, view: &View, boxes: &[Aabb]) -> Result<()> {
        pass.with_stream(|stream| {
            self.test_all(stream, view, boxes)?;
            stream.end_with_payload(&self.query, &self.answers.buffer, boxes.len() as u32)
        })?
    }

    /// Like [`test`](BoxBatch::test), but the results are only in [`buffer`](BoxBatch::buffer).
    ///
    /// # Errors
    ///
    /// As for [`test`](BoxBatch::test).
    pub fn test_on_gpu(&mut self, pass: &mut impl Draw, view: &View, boxes: &[Aabb]) -> Result<()> {
        pass.with_stream(|stream| self.test_all(stream, view, boxes))?
    }

    /// Holds a `u64` of 0 or 1 for each box of the latest test, ready for
    /// [`set_predication`](crate::Record::set_predication), copies or storage bindings. A test of
    /// more boxes than before may replace the buffer.
    pub fn buffer(&self) -> &wgpu::Buffer {
        &self.answers.buffer
    }

    /// Whether each box is visible, as by [`Query::poll`](crate::Query::poll).
    ///
    /// # Errors
    ///
    /// [`NeverIssued`](crate::Error::NeverIssued) unless the latest test was a
    /// [`test`](BoxBatch::test), or whatever kept it from running.
    pub fn poll(&self) -> Result<Poll<Vec<bool>>> {
        self.query.poll(|entry, _| entry.detail().log.iter().map(|&answer| answer != 0).collect())
    }

    /// Blocks for the results, as [`Query::wait`](crate::Query::wait) does.
    ///
    /// # Errors
    ///
    /// [`Timeout`](crate::Error::Timeout), or as for [`poll`](BoxBatch::poll).
    pub fn wait(&self, timeout: Duration) -> Result<Vec<bool>> {
        self.query.core.block_on(timeout, || self.poll())
    }

    /// Makes [`BoxBatch::buffer`] hold at least so many answers.
    pub(in crate::cull) fn reserve(&mut self, boxes: usize) -> Result<()> {
        if boxes as u64 * 8 > self.answers.buffer.size() {
            self.answers = Answers::new(&self.tester, boxes)?;
        }
        Ok(())
    }

    fn test_all(&mut self, stream: &mut Stream, view: &View, boxes: &[Aabb]) -> Result<()> {
        let lens = self.tester.check_splitting(stream, view)?;
        boxes.iter().try_for_each(Aabb::check)?;
        self.test_in(stream, &lens, boxes.iter().copied().map(Some))
    }

    /// The pass and the boxes have been checked. A gap's answer is 0.
    pub(in crate::cull) fn test_in(
        &mut self,
        stream: &mut Stream,
        lens: &Lens,
        boxes: impl Iterator<Item = Option<Aabb>>,
    ) -> Result<()> {
        self.proxies.clear();
        self.initial.clear();
        for (number, bounds) in (0..).zip(boxes) {
            let proxy = bounds.filter(|bounds| lens.sees(bounds)).map(|bounds| lens.proxy(&bounds));
            self.initial.push(matches!(proxy, Some(None)).into());
            self.proxies.extend(proxy.flatten().map(|proxy| Proxy { number, ..proxy }));
        }
        // What came before may read the earlier answers.
        stream.leave_pass();
        self.draw(stream, lens)
    }

    /// Tests proxies that are ready made, flushes, and waits for their answers.
    pub(in crate::cull) fn ask(
        &mut self,
        context: &mut Context,
        lens: &Lens,
        proxies: impl Iterator<Item = Proxy>,
        timeout: Duration,
    ) -> Result<Vec<bool>> {
        self.proxies.clear();
        self.proxies.extend((0..).zip(proxies).map(|(number, proxy)| Proxy { number, ..proxy }));
        self.initial = vec![0; self.proxies.len()];
        let stream = context.stream();
        self.draw(stream, lens)?;
        stream.end_with_payload(&self.query, &self.answers.buffer, self.proxies.len() as u32)?;
        context.flush_for(&self.query)?;
        context.timed(HostCount::NanosWaiting, |_| self.wait(timeout))
    }

    /// The answers are reset before the open segment, if there is one.
    fn draw(&mut self, stream: &mut Stream, lens: &Lens) -> Result<()> {
        self.reserve(self.initial.len())?;
        self.query = new_query(&self.tester)?;

        let Answers { buffer, writer } = &self.answers;
        stream.upload(buffer, 0, bytemuck::cast_slice(&self.initial));
        match writer {
            Writer::Shader(group) => {
                self.tester.draw_proxies(stream, lens, &self.proxies, Some(group))?
            }
            Writer::Queries(heap) => self.query_each(stream, lens, heap)?,
        }
        // What follows may read the answers.
        stream.leave_pass();
        Ok(())
    }

    fn query_each(&self, stream: &mut Stream, lens: &Lens, heap: &QueryHeap) -> Result<()> {
        const TYPE: HeapQueryType = HeapQueryType::BinaryOcclusion;
        unpaused(stream, |stream| {
            self.proxies.iter().try_for_each(|proxy| {
                heap.begin(stream, TYPE, proxy.number)?;
                let drawn = self.tester.draw_proxies(stream, lens, &[*proxy], None);
                heap.end(stream, TYPE, proxy.number).and(drawn)
            })
        })?;
        for run in self.proxies.chunk_by(|a, b| a.number + 1 == b.number) {
            let first = run[0].number;
            heap.resolve(
                stream,
                TYPE,
                first,
                run.len() as u32,
                &self.answers.buffer,
                u64::from(first) * 8,
            )?;
        }
        Ok(())
    }
}

impl<'a> IntoFuture for &'a BoxBatch {
    type Output = Result<Vec<bool>>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send + 'a>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.query.core.until(|| self.poll()))
    }
}
