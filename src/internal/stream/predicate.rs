//! The value that commands are predicated on.

use std::sync::Arc;

use crate::internal::gpu::Pooled;
use crate::internal::ledger::RecordingId;

/// When a predicated command is **skipped**.
#[doc(alias = "D3D12_PREDICATION_OP")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PredicationOp {
    /// Skip if the value is zero, as for an object that is hidden.
    #[doc(alias = "D3D12_PREDICATION_OP_EQUAL_ZERO")]
    SkipIfZero,
    /// Skip if the value is anything else.
    #[doc(alias = "D3D12_PREDICATION_OP_NOT_EQUAL_ZERO")]
    SkipIfNonZero,
}

#[derive(Debug)]
pub(super) struct Predicate {
    pub(super) op: PredicationOp,
    pub(super) value: Value,
}

#[derive(Debug)]
pub(super) enum Value {
    Known {
        is_zero: bool,
    },
    /// Zero if all these bytes are. They are in the plan's workspace, or else in `earlier`.
    Copied {
        at: u64,
        bytes: u64,
        earlier: Option<(Arc<Pooled>, RecordingId)>,
    },
}

impl Predicate {
    /// A plan of `recording` has been played with `workspace`.
    pub(super) fn outlive(&mut self, workspace: Option<&Arc<Pooled>>, recording: RecordingId) {
        if let Value::Copied { earlier: earlier @ None, .. } = &mut self.value {
            match workspace {
                Some(workspace) => *earlier = Some((Arc::clone(workspace), recording)),
                None => self.give_up(),
            }
        }
    }

    /// The value was never copied, which has been reported. Commands run from now on.
    pub(super) fn give_up(&mut self) {
        self.value = Value::Known { is_zero: self.op == PredicationOp::SkipIfNonZero };
    }
}
