//! Issue and GetData.

use std::sync::Arc;
use std::task::Poll;

use super::constants::*;
use super::deferred::DeferredIssue;
use super::hresult::{D3D_OK, HResult, S_FALSE, S_OK};
use super::query_state::{QueryState, Step};
use super::types::{Type, write_low_bytes, write_samples};
use crate::internal::base::util::lock;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::Entry;
use crate::internal::shared::Handle;
use crate::{Context, Error, Record, Result};

/// Whom to follow where Direct3D 9's documentation and Windows disagree.
///
/// | Case | `Documented` | `Windows` |
/// |---|---|---|
/// | `get_data` while building | `D3DERR_INVALIDCALL` | `S_FALSE` |
/// | Begin on a type that takes only an end | `D3DERR_INVALIDCALL` | `D3D_OK`, ignored |
/// | Asking about an unsupported type | `D3DERR_INVALIDCALL` | `D3DERR_NOTAVAILABLE` |
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Behavior {
    /// Microsoft's documentation.
    #[default]
    Documented,
    /// What Windows is reported to do, which old games rely on.
    Windows,
}

/// What a query takes from its [`Device`](super::Device).
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub(super) behavior: Behavior,
    pub(super) sample_scale: f64,
    pub(super) samples_on_failure: Option<u32>,
}

pub(super) fn check_scale(scale: f64) -> Result<f64> {
    match scale.is_finite() && scale > 0.0 {
        true => Ok(scale),
        false => Err(Error::InvalidCall("a sample scale must be finite and greater than 0")),
    }
}

/// A query from [`Device::create_query`](super::Device::create_query). Dropping it releases it, in
/// any state. It can be shared between threads.
///
/// | With | Issue | GetData |
/// |---|---|---|
/// | A [`Context`] | [`issue`](Self::issue) | [`get_data`](Self::get_data) |
/// | Your own encoders | [`issue_on`](Self::issue_on) | [`poll_data`](Self::poll_data), and for FLUSH your own submit if it [`needs_flush`](Self::needs_flush) |
/// | A render thread | [`defer`](Self::defer), and there [`DeferredIssue::record`] | The same |
///
/// A call that fails returns only a code. [`last_error`](Self::last_error) has the cause.
#[doc(alias = "IDirect3DQuery9")]
#[derive(Debug)]
pub struct Query {
    state: Arc<QueryState>,
    ty: &'static Type,
    behavior: Behavior,
    samples_on_failure: Option<u32>,
}

impl Query {
    pub(super) fn new(handle: Handle, ty: &'static Type, settings: Settings) -> Self {
        let Settings { behavior, sample_scale, samples_on_failure } = settings;
        let has_safe_answer = matches!(ty.value, D3DQUERYTYPE_OCCLUSION | D3DQUERYTYPE_EVENT);
        let samples_on_failure = samples_on_failure.filter(|_| has_safe_answer);
        Self {
            state: Arc::new(QueryState::new(handle, sample_scale)),
            ty,
            behavior,
            samples_on_failure,
        }
    }

    /// The query's `D3DQUERYTYPE_` value.
    #[doc(alias = "GetType")]
    pub fn get_type(&self) -> u32 {
        self.ty.value
    }

    /// The bytes in a whole result.
    #[doc(alias = "GetDataSize")]
    pub fn get_data_size(&self) -> u32 {
        self.ty.size
    }

    /// Begins or ends the query. `flags` is exactly [`D3DISSUE_BEGIN`] or [`D3DISSUE_END`].
    #[doc(alias = "Issue")]
    #[inline]
    pub fn issue(&self, context: &mut Context, flags: u32) -> HResult {
        self.issue_on(context, flags)
    }

    /// Like [`issue`](Self::issue), on anything that takes queries: a wrapped device's encoder or
    /// pass, a recorder or its pass, or a context.
    ///
    /// RESOURCEMANAGER, VERTEXSTATS and INTERFACETIMINGS read counters that only a context keeps.
    /// On anything else they fail with [`NeedsContext`](Error::NeedsContext).
    #[inline]
    pub fn issue_on(&self, target: &mut impl Record, flags: u32) -> HResult {
        // A deferred issue that is refused fails its query, so a game that spins on it stops.
        if self.state.has_deferred() || self.samples_on_failure.is_some() {
            return self.defer(flags).map_or_else(|code| code, |issue| issue.record(target));
        }
        let issued = self.step(flags).and_then(|step| {
            let Some(step) = step else { return Ok(()) };
            target.with_stream(|stream| self.state.record(stream, step))??;
            self.state.note_issued(step);
            Ok(())
        });
        issued.map_or_else(|error| self.state.fail(error), |()| D3D_OK)
    }

    /// Like [`issue_on`](Self::issue_on), for a thread that has no encoder. The query's state
    /// changes now, so its earlier result can no longer be read. Send the issue to the render
    /// thread, with the draws around it.
    ///
    /// # Errors
    ///
    /// The code that `issue` gives for these flags, or on a lost device.
    pub fn defer(&self, flags: u32) -> Result<DeferredIssue, HResult> {
        let step = self.step(flags).map_err(|error| self.state.fail(error))?;
        if step.is_some() && self.state.handle.core.gpu.is_lost() {
            return Err(self.state.fail(Error::DeviceLost));
        }
        Ok(DeferredIssue::new(&self.state, step))
    }

    /// `None` for a begin that is ignored.
    #[inline]
    fn step(&self, flags: u32) -> Result<Option<Step>> {
        match flags {
            D3DISSUE_END => Ok(Some(Step::End)),
            D3DISSUE_BEGIN if self.ty.takes_begin => Ok(Some(Step::Begin)),
            D3DISSUE_BEGIN if self.behavior == Behavior::Windows => Ok(None),
            D3DISSUE_BEGIN => Err(Error::InvalidCall("this type of query takes only an end")),
            _ => {
                Err(Error::InvalidCall("the flags must be exactly D3DISSUE_BEGIN or D3DISSUE_END"))
            }
        }
    }

    /// Gives [`S_OK`] and the result, or [`S_FALSE`] with `data` untouched. It never blocks.
    ///
    /// A short `data` gets the low bytes, and an empty one asks for the status alone. With
    /// [`D3DGETDATA_FLUSH`], the query's commands are submitted if `context` still has them. A query
    /// that was never issued gives bytes of `0xDD`, or TRUE if it is an event.
    #[doc(alias = "GetData")]
    #[inline]
    pub fn get_data(&self, context: &mut Context, data: &mut [u8], flags: u32) -> HResult {
        if flags & !D3DGETDATA_FLUSH != 0 {
            return self.state.fail(Error::InvalidCall("the flags must be 0 or D3DGETDATA_FLUSH"));
        }
        if let Err(error) = context.check_engine(&self.state.handle) {
            return self.state.fail(error);
        }
        if flags == 0 {
            return self.poll_data(data);
        }
        let read = self.read_ahead().unwrap_or_else(|| self.flush_and_poll(context, data));
        self.code_for(read, data)
    }

    /// [`get_data`](Self::get_data) without FLUSH, which needs no context. Any thread can call it.
    #[inline]
    pub fn poll_data(&self, data: &mut [u8]) -> HResult {
        let poll = || self.state.handle.poll(|entry, gpu| self.write(entry, gpu, data));
        let read = self.read_ahead().unwrap_or_else(poll);
        self.code_for(read, data)
    }

    /// Whether the query waits on commands that are not submitted, or on a deferred issue that is
    /// not recorded. GetData with FLUSH is [`poll_data`](Self::poll_data), and then a submit if so.
    ///
    /// The engine sees the submits of a wrapped device and of a context. For a recorder on any other
    /// device, this stays true until the result is there.
    pub fn needs_flush(&self) -> bool {
        let handle = &self.state.handle;
        match self.read_ahead() {
            Some(status) => status == Ok(Poll::Pending),
            None => {
                // Handle pending callbacks, so that dropped encoders are noticed.
                handle.core.drain();
                handle.core.ledger().awaits_submission(handle.id())
            }
        }
    }

    /// Multiplies the OCCLUSION counts of the ends that are issued from now on, as
    /// [`Device::sample_scale`](super::Device::sample_scale) does for all queries.
    pub fn set_sample_scale(&self, scale: f64) -> HResult {
        let set = check_scale(scale).map(|scale| self.state.set_next_scale(scale));
        set.map_or_else(|error| self.state.fail(error), |()| D3D_OK)
    }

    /// The cause of the latest call on this query that failed, or that gave a
    /// [safe answer](super::Device::safe_answers).
    pub fn last_error(&self) -> Option<Error> {
        self.state.last_error()
    }

    /// What deferred issues make of the query, while the encoders have not caught up with them.
    #[inline]
    fn read_ahead(&self) -> Option<Result<Poll<()>>> {
        if !self.state.has_deferred() {
            return None;
        }
        let status = lock(&self.state.ahead).status()?;
        Some(self.state.handle.core.check_device().and(status))
    }

    #[inline]
    fn flush_and_poll(&self, context: &mut Context, data: &mut [u8]) -> Result<Poll<()>> {
        let handle = &self.state.handle;
        let mut write = |entry: &_, gpu: &_| self.write(entry, gpu, data);
        context.submit_what_followed_event()?;
        if handle.read(&mut write)?.is_ready() {
            return Ok(Poll::Ready(()));
        }
        context.flush_for(handle)?;
        // The caller is spinning, and a software driver needs the core.
        std::thread::yield_now();
        handle.poll(write)
    }

    #[inline]
    fn write(&self, entry: &Entry, gpu: &Gpu, data: &mut [u8]) {
        let scale = self.state.scale();
        if self.ty.counts_samples && scale != 1.0 {
            write_samples(scaled(entry.sum, scale), data);
        } else {
            (self.ty.write)(entry, gpu, data);
        }
    }

    #[inline]
    fn code_for(&self, read: Result<Poll<()>>, data: &mut [u8]) -> HResult {
        match read {
            Ok(Poll::Ready(())) => S_OK,
            Ok(Poll::Pending) => S_FALSE,
            Err(error) => self.code_for_error(error, data),
        }
    }

    fn code_for_error(&self, error: Error, data: &mut [u8]) -> HResult {
        match (error, self.samples_on_failure) {
            (Error::StillBuilding, _) if self.behavior == Behavior::Windows => return S_FALSE,
            (Error::NeverIssued, _) => self.write_placeholder(data),
            (error @ (Error::StillBuilding | Error::DeviceLost), _) | (error, None) => {
                return self.state.fail(error);
            }
            (error, Some(samples)) => {
                _ = self.state.fail(error);
                match self.ty.value {
                    D3DQUERYTYPE_EVENT => write_low_bytes(&1u32, data),
                    _ => write_samples(samples.into(), data),
                }
            }
        }
        S_OK
    }

    fn write_placeholder(&self, data: &mut [u8]) {
        let length = match self.ty.value {
            D3DQUERYTYPE_EVENT => return write_low_bytes(&1u32, data),
            D3DQUERYTYPE_OCCLUSION if data.len() >= 8 => 8,
            _ => data.len().min(self.ty.size as usize),
        };
        data[..length].fill(0xDD);
    }
}

/// To the nearest whole sample, and never from some to none.
fn scaled(samples: u64, scale: f64) -> u64 {
    ((samples as f64 * scale).round() as u64).max(samples.min(1))
}
