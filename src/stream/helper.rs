//! What the library's own draws need, so as to leave the application's state as it was.

use super::{Setting, Stream};
use crate::Result;
use crate::engine::Payload;
use crate::ledger::Channels;
use crate::query::Handle;

impl Stream {
    /// Lets `work` use pipelines and bindings of its own, then puts the application's back.
    pub(crate) fn preserving_bindings<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let drawing = std::mem::take(&mut self.drawing);
        self.set(Setting::Save);
        let result = work(self);
        self.set(Setting::Restore);
        self.drawing = drawing;
        result
    }

    /// Lets the queries of `work` count during a pause. Paused, they would all say hidden.
    pub(crate) fn unpaused<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let pauses = std::iter::from_fn(|| self.slicer.resume().then_some(())).count();
        let result = work(self);
        if pauses > 0 {
            self.cut(Channels::ENCLOSING);
            (0..pauses).for_each(|_| self.slicer.pause());
        }
        result
    }

    /// Binds `data` as vertex buffer 0, until the bindings are put back.
    pub(crate) fn set_uploaded_vertices(&mut self, data: &[u8]) {
        let at = self.script.upload(data, 4);
        self.set(Setting::UploadedVertices(at..at + data.len() as u64));
    }

    pub(crate) fn check_splittable(&self) -> Result<()> {
        self.pass.as_ref().map_or(Ok(()), |pass| pass.check_splittable())
    }

    /// Ends `query` so that its log gets the first words of `buffer`, as they are when this
    /// recording ends.
    pub(crate) fn end_with_payload(
        &mut self,
        query: &Handle,
        buffer: &wgpu::Buffer,
        words: u32,
    ) -> Result<()> {
        self.end(query)?;
        let issue = self.core.ledger().latest_issue(query.id());
        self.payloads.retain(|payload| payload.buffer != *buffer);
        self.payloads.extend((words > 0).then(|| Payload { issue, buffer: buffer.clone(), words }));
        Ok(())
    }
}
