//! Status codes.

use std::fmt;

use crate::Error;

/// A Direct3D status code, with its real value.
#[doc(alias = "HRESULT")]
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[must_use]
pub struct HResult(pub u32);

/// The call succeeded, or the result is there.
pub const S_OK: HResult = HResult(0);
/// The same as [`S_OK`].
pub const D3D_OK: HResult = S_OK;
/// The result is not there yet.
pub const S_FALSE: HResult = HResult(1);
/// The type is not supported, or the work inside the query could not be counted.
pub const D3DERR_NOTAVAILABLE: HResult = HResult(0x8876_086A);
/// The call, or the commands that the query depends on, were not valid.
pub const D3DERR_INVALIDCALL: HResult = HResult(0x8876_086C);
/// The device is lost.
pub const D3DERR_DEVICELOST: HResult = HResult(0x8876_0868);
/// Memory ran out, or the cap on work in flight was reached.
pub const E_OUTOFMEMORY: HResult = HResult(0x8007_000E);

impl HResult {
    /// Whether this is a success, as [`S_FALSE`] is too.
    #[doc(alias = "SUCCEEDED")]
    pub const fn succeeded(self) -> bool {
        self.0 >> 31 == 0
    }

    /// Whether this is an error.
    #[doc(alias = "FAILED")]
    pub const fn failed(self) -> bool {
        !self.succeeded()
    }

    /// Turns an error into `Err`, for use with `?`.
    ///
    /// # Errors
    ///
    /// This code, if it [failed](Self::failed).
    pub const fn ok(self) -> Result<(), Self> {
        if self.succeeded() { Ok(()) } else { Err(self) }
    }
}

impl From<&Error> for HResult {
    fn from(error: &Error) -> Self {
        match error {
            Error::DeviceLost => D3DERR_DEVICELOST,
            Error::OutOfMemory | Error::TooMuchInFlight { .. } | Error::MapFailed => E_OUTOFMEMORY,
            Error::Unsupported { .. } | Error::Uncountable(_) => D3DERR_NOTAVAILABLE,
            _ => D3DERR_INVALIDCALL,
        }
    }
}

impl fmt::Display for HResult {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match *self {
            S_OK => "S_OK",
            S_FALSE => "S_FALSE",
            D3DERR_NOTAVAILABLE => "D3DERR_NOTAVAILABLE",
            D3DERR_INVALIDCALL => "D3DERR_INVALIDCALL",
            D3DERR_DEVICELOST => "D3DERR_DEVICELOST",
            E_OUTOFMEMORY => "E_OUTOFMEMORY",
            Self(other) => return write!(formatter, "{other:#010X}"),
        })
    }
}

impl fmt::Debug for HResult {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl std::error::Error for HResult {}
