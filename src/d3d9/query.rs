//! Issue and GetData.

use std::sync::Mutex;
use std::task::Poll;

use super::types::{Type, write_low_bytes};
use super::{D3D_OK, HResult, S_FALSE, S_OK};
use super::{
    D3DGETDATA_FLUSH, D3DISSUE_BEGIN, D3DISSUE_END, D3DQUERYTYPE_EVENT, D3DQUERYTYPE_OCCLUSION,
};
use crate::internal::base::util::lock;
use crate::internal::shared::Handle;
use crate::record::HasEncoder;
use crate::{Context, Error, Result};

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

/// A query from [`Device::create_query`](super::Device::create_query). Dropping it releases it, in
/// any state.
#[doc(alias = "IDirect3DQuery9")]
#[derive(Debug)]
pub struct Query {
    handle: Handle,
    ty: &'static Type,
    behavior: Behavior,
    last_error: Mutex<Option<Box<Error>>>,
}

impl Query {
    pub(super) fn new(handle: Handle, ty: &'static Type, behavior: Behavior) -> Self {
        Self { handle, ty, behavior, last_error: Mutex::default() }
    }

    /// The query's `D3DQUERYTYPE_` value.
    #[doc(alias = "GetType")]
    pub fn get_type(&self) -> u32 {
        self.ty.value
    }

    /// The bytes in a whole answer.
    #[doc(alias = "GetDataSize")]
    pub fn get_data_size(&self) -> u32 {
        self.ty.size
    }

    /// Begins or ends the query. `flags` is exactly [`D3DISSUE_BEGIN`] or [`D3DISSUE_END`].
    #[doc(alias = "Issue")]
    #[inline]
    pub fn issue(&self, context: &mut Context, flags: u32) -> HResult {
        let issued = match flags {
            D3DISSUE_END => context.stream().end(&self.handle),
            D3DISSUE_BEGIN if self.ty.takes_begin => context.stream().begin(&self.handle),
            D3DISSUE_BEGIN if self.behavior == Behavior::Windows => Ok(()),
            D3DISSUE_BEGIN => Err(Error::InvalidCall("this type of query takes only an end")),
            _ => {
                Err(Error::InvalidCall("the flags must be exactly D3DISSUE_BEGIN or D3DISSUE_END"))
            }
        };
        issued.map_or_else(|error| self.fail(error), |()| D3D_OK)
    }

    /// Gives [`S_OK`] and the answer, or [`S_FALSE`] with `data` untouched. It never blocks.
    ///
    /// A short `data` gets the low bytes, and an empty one asks for the status alone. With
    /// [`D3DGETDATA_FLUSH`], the query's commands are submitted if `context` still has them. A query
    /// that was never issued answers with bytes of `0xDD`, or with TRUE if it is an event.
    #[doc(alias = "GetData")]
    #[inline]
    pub fn get_data(&self, context: &mut Context, data: &mut [u8], flags: u32) -> HResult {
        match self.read(context, data, flags) {
            Ok(Poll::Ready(())) => S_OK,
            Ok(Poll::Pending) => S_FALSE,
            Err(Error::StillBuilding) if self.behavior == Behavior::Windows => S_FALSE,
            Err(Error::NeverIssued) => {
                self.write_placeholder(data);
                S_OK
            }
            Err(error) => self.fail(error),
        }
    }

    /// The cause of the latest call on this query that failed.
    pub fn last_error(&self) -> Option<Error> {
        lock(&self.last_error).as_deref().cloned()
    }

    #[inline]
    fn read(&self, context: &mut Context, data: &mut [u8], flags: u32) -> Result<Poll<()>> {
        if flags & !D3DGETDATA_FLUSH != 0 {
            return Err(Error::InvalidCall("the flags must be 0 or D3DGETDATA_FLUSH"));
        }
        context.check_engine(&self.handle)?;
        let mut write = |entry: &_, gpu: &_| (self.ty.write)(entry, gpu, data);
        if flags == 0 {
            return self.handle.poll(write);
        }
        if self.handle.read(&mut write)?.is_ready() {
            return Ok(Poll::Ready(()));
        }
        context.flush_for(&self.handle)?;
        // The caller is spinning, and a software driver needs the core.
        std::thread::yield_now();
        self.handle.poll(write)
    }

    fn write_placeholder(&self, data: &mut [u8]) {
        let length = match self.ty.value {
            D3DQUERYTYPE_EVENT => return write_low_bytes(&1u32, data),
            D3DQUERYTYPE_OCCLUSION if data.len() >= 8 => 8,
            _ => data.len().min(self.ty.size as usize),
        };
        data[..length].fill(0xDD);
    }

    #[cold]
    fn fail(&self, error: Error) -> HResult {
        let code = HResult::from(&error);
        *lock(&self.last_error) = Some(Box::new(error));
        code
    }
}
