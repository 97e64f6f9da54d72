//! CreateQuery.

use super::query::{Settings, check_scale};
use super::types::{BINARY_OCCLUSION, TYPES, Type};
use super::{Behavior, D3DERR_INVALIDCALL, D3DERR_NOTAVAILABLE, HResult, Query, S_OK};
use super::{D3DQUERYTYPE_OCCLUSION, D3DQUERYTYPE_RESOURCEMANAGER, D3DQUERYTYPE_VERTEXSTATS};
use crate::{Engine, Error};

/// Creates Direct3D 9 queries. See the [module](super) for examples.
#[derive(Clone, Debug)]
#[must_use]
pub struct Device {
    engine: Engine,
    settings: Settings,
    debug_runtime: bool,
    binary_occlusion: bool,
}

impl Device {
    /// A device with the documented behaviour, the retail runtime, and exact counts.
    pub fn new(engine: &Engine) -> Self {
        Self {
            engine: engine.clone(),
            settings: Settings {
                behavior: Behavior::default(),
                sample_scale: 1.0,
                samples_on_failure: None,
            },
            debug_runtime: false,
            binary_occlusion: false,
        }
    }

    /// Chooses between the documentation and Windows.
    pub fn behavior(self, behavior: Behavior) -> Self {
        Self { settings: Settings { behavior, ..self.settings }, ..self }
    }

    /// Offers RESOURCEMANAGER and VERTEXSTATS, as only the debug runtime does.
    pub fn debug_runtime(self, debug_runtime: bool) -> Self {
        Self { debug_runtime, ..self }
    }

    /// Makes OCCLUSION give 0 or 1, for ports that only compare it with zero. Outside a
    /// browser, plain pipelines then work, and nothing is counted in shaders.
    pub fn binary_occlusion(self, binary_occlusion: bool) -> Self {
        Self { binary_occlusion, ..self }
    }

    /// Multiplies OCCLUSION counts by `scale`, for a port that renders above the game's resolution:
    /// 0.25 at twice the width and height. The default is 1.
    ///
    /// A count is rounded to the nearest whole sample, and one above 0 never becomes 0. For a scale
    /// that changes, see [`Query::set_sample_scale`]. It must be finite and greater than 0, or
    /// [`create_query`](Self::create_query) fails.
    pub fn sample_scale(self, sample_scale: f64) -> Self {
        Self { settings: Settings { sample_scale, ..self.settings }, ..self }
    }

    /// Makes an OCCLUSION query that fails read as `samples`, and an EVENT as TRUE, both with
    /// [`S_OK`]. Games spin for ever, or cull, on a code that they do not expect. It is off by default.
    ///
    /// `samples` is not scaled, and [`Query::last_error`] has the cause. A lost device still gives
    /// [`D3DERR_DEVICELOST`](super::D3DERR_DEVICELOST), and a misused call its usual code.
    pub fn safe_answers(self, samples: u32) -> Self {
        Self { settings: Settings { samples_on_failure: Some(samples), ..self.settings }, ..self }
    }

    /// Creates a query of a `D3DQUERYTYPE_` type.
    ///
    /// # Errors
    ///
    /// [`D3DERR_NOTAVAILABLE`] for a type that is unknown or unsupported, which
    /// [`why_unavailable`](Device::why_unavailable) explains. [`D3DERR_INVALIDCALL`] for a
    /// [`sample_scale`](Self::sample_scale) that is not valid.
    #[doc(alias = "CreateQuery")]
    pub fn create_query(&self, query_type: u32) -> Result<Query, HResult> {
        let create = |ty: &'static Type| {
            check_scale(self.settings.sample_scale)?;
            Ok(Query::new((ty.create)(&self.engine)?, ty, self.settings))
        };
        self.find(query_type).and_then(create).map_err(|error| HResult::from(&error))
    }

    /// CreateQuery with no out pointer: [`S_OK`] if the type is supported. The error depends on the
    /// [`Behavior`].
    pub fn check_query(&self, query_type: u32) -> HResult {
        match (self.why_unavailable(query_type), self.settings.behavior) {
            (None, _) => S_OK,
            (Some(_), Behavior::Documented) => D3DERR_INVALIDCALL,
            (Some(_), Behavior::Windows) => D3DERR_NOTAVAILABLE,
        }
    }

    /// Why a type is not supported, or `None` if it is.
    pub fn why_unavailable(&self, query_type: u32) -> Option<Error> {
        self.find(query_type).and_then(|ty| (ty.supports)(&self.engine)).err()
    }

    fn find(&self, value: u32) -> crate::Result<&'static Type> {
        const WHAT: &str = "this query type";
        match value {
            D3DQUERYTYPE_OCCLUSION if self.binary_occlusion => Ok(&BINARY_OCCLUSION),
            D3DQUERYTYPE_RESOURCEMANAGER | D3DQUERYTYPE_VERTEXSTATS if !self.debug_runtime => {
                Err(Error::unsupported(
                    WHAT,
                    "only the debug runtime has it; see `Device::debug_runtime`",
                ))
            }
            _ => TYPES
                .iter()
                .find(|ty| ty.value == value)
                .ok_or(Error::unsupported(WHAT, "Direct3D 9 has no such type")),
        }
    }
}
