//! What the queue must know of a command buffer when it is submitted.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use crate::error::Uncountable;
use crate::internal::ledger::{Demand, Missed, Piece, RecordingId};
use crate::internal::shared::Core;
use crate::layer::objects::mirror::Mirror;
use crate::layer::objects::query_sets::{OwnSet, PlainResolve};

#[derive(Debug, Default)]
pub(in crate::layer) struct Notes {
    /// In their order. Those that are recordings have their engine.
    pieces: Vec<(Piece, Weak<Core>)>,
    /// By the set's address.
    own_sets: HashMap<usize, SetUse>,
}

/// What a command buffer does with one of the application's sets.
#[derive(Debug)]
struct SetUse {
    set: Arc<OwnSet>,
    /// The queries that wgpu has written since the set's mirror was last told.
    written: Vec<u32>,
    plain_resolve: Option<PlainResolve>,
}

fn unseen() -> Missed {
    Missed::new(Demand::DRAW, Some(Uncountable::UnseenCommands.into()))
}

impl Notes {
    /// Those of a command buffer that may hold anything.
    pub(in crate::layer) fn of_unseen_commands() -> Self {
        Self { pieces: vec![(Piece::Unmeasured(unseen()), Weak::new())], ..Self::default() }
    }

    pub(super) fn add_recording(&mut self, core: &Arc<Core>, recording: RecordingId) {
        self.pieces.push((Piece::Recording(recording), Arc::downgrade(core)));
    }

    pub(super) fn add_unmeasured(&mut self, missed: Missed) {
        match self.pieces.last_mut() {
            Some((Piece::Unmeasured(earlier), _)) => earlier.add(&missed),
            _ => self.pieces.push((Piece::Unmeasured(missed), Weak::new())),
        }
    }

    /// The pieces as one engine sees them.
    pub(in crate::layer) fn pieces(
        &self,
        core: &Arc<Core>,
    ) -> impl DoubleEndedIterator<Item = Piece> {
        self.pieces.iter().map(|(piece, engine)| match piece {
            Piece::Recording(_) if engine.as_ptr() != Arc::as_ptr(core) => {
                Piece::Unmeasured(unseen())
            }
            piece => piece.clone(),
        })
    }

    /// The engine's latest recording on this encoder, and what has gone unmeasured since.
    pub(super) fn latest(&self, core: &Arc<Core>) -> (Option<RecordingId>, Missed) {
        let mut missed = Missed::default();
        for piece in self.pieces(core).rev() {
            match piece {
                Piece::Recording(recording) => return (Some(recording), missed),
                Piece::Unmeasured(more) => missed.add(&more),
            }
        }
        (None, missed)
    }

    fn use_of(&mut self, set: &Arc<OwnSet>) -> &mut SetUse {
        let new = || SetUse { set: Arc::clone(set), written: Vec::new(), plain_resolve: None };
        self.own_sets.entry(Arc::as_ptr(set).addr()).or_insert_with(new)
    }

    pub(super) fn add_written(&mut self, set: &Arc<OwnSet>, indices: &[u32]) {
        set.note_written();
        self.use_of(set).written.extend(indices);
    }

    pub(super) fn take_written(&mut self, set: &Arc<OwnSet>) -> Vec<u32> {
        std::mem::take(&mut self.use_of(set).written)
    }

    pub(super) fn add_plain_resolve(&mut self, set: &Arc<OwnSet>, resolve: PlainResolve) {
        self.use_of(set).plain_resolve = Some(resolve);
    }

    pub(super) fn has_plain_resolve(&mut self, set: &Arc<OwnSet>) -> bool {
        self.use_of(set).plain_resolve.is_some()
    }

    /// The mirrors whose results this command buffer outdates, with those queries.
    pub(in crate::layer) fn take_outdated(&mut self) -> Vec<(Arc<Mirror>, Vec<u32>)> {
        let written = self.own_sets.values_mut().filter(|own| !own.written.is_empty());
        written
            .filter_map(|own| Some((own.set.mirror()?, std::mem::take(&mut own.written))))
            .collect()
    }
}
