//! What a context asks of its stream, which goes on from one submission to the next.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::accounts::{Accounts, frame_statistics_shape};
use super::base::Stream;
use super::manifest::{Manifest, Resource};
use crate::error::Result;
use crate::internal::ledger::{HostCount, Order};
use crate::internal::replay::commands::Attachments;
use crate::internal::shared::{Core, Handle, Role};

impl Stream {
    pub(crate) fn for_context(core: &Arc<Core>, manifest: Arc<Mutex<Manifest>>) -> Result<Self> {
        let mut stream = Self::new(core, Order::First)?;
        stream.accounts = Some(Box::new(Accounts::new(manifest)));
        Ok(stream)
    }

    /// Whether anything is recorded that a submission would run or answer.
    pub(crate) fn has_work(&self) -> bool {
        self.planner.has_work
    }

    /// Whether an event has been ended since the last call or submission.
    #[inline]
    pub(crate) fn take_new_event(&mut self) -> bool {
        std::mem::take(&mut self.has_new_event)
    }

    pub(crate) fn note_time(&mut self, cause: HostCount, time: Duration) {
        self.planner.slicer.host.add(cause, time.as_nanos() as u64);
    }

    pub(crate) fn note_target(&mut self, attachments: &Attachments) {
        for texture in attachments.textures() {
            self.note_bind(Resource::Texture(texture));
        }
    }

    /// Starts the accounts of the next frame.
    pub(crate) fn next_frame(&mut self) {
        if let Some(accounts) = &mut self.accounts {
            accounts.next_frame(&self.planner);
        }
        if Role::VertexStats.is_in_use(&self.core) {
            self.restart_frame_statistics();
        }
    }

    /// A failure shows as unknown fields, and as an error from the call that flushes.
    pub(crate) fn restart_frame_statistics(&mut self) {
        let Some(mut accounts) = self.accounts.take() else { return };
        let handle = match accounts.statistics.take() {
            Some(handle) => Ok(handle),
            None => frame_statistics_shape(&self.core)
                .and_then(|shape| Handle::new(&self.core, shape, Role::Plain)),
        };
        let had_work = self.planner.has_work;
        accounts.statistics = handle.ok().filter(|handle| self.begin(handle).is_ok());
        accounts.statistics_are_whole = self.planner.draws == accounts.earlier_draws;
        self.planner.has_work = had_work;
        self.accounts = Some(accounts);
    }
}
