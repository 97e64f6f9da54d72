//! The state of a plain wgpu pass, whose calls are held in their order until a draw needs them.

use super::command::{Call, Command};
use super::pass_state::{Bound, GROUPS, INDICES, PIPELINE, State, VERTICES};

/// What a call of a [`CallLog`](super::CallLog) binds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Binding {
    Group(u32),
    Vertices(u32),
    Indices,
}

impl State {
    pub(crate) fn is_holding(&self) -> bool {
        self.is_pipeline_held || !self.held.is_empty()
    }

    /// Whether wgpu lacks the pipeline that is set.
    pub(crate) fn owes_pipeline(&self) -> bool {
        self.dirty & 1 << PIPELINE != 0 && !matches!(self.pipeline(), Bound::Nothing)
    }

    /// Whether a draw has its pipeline, and its indices if it needs any.
    #[inline]
    pub(crate) fn can_draw(&self, indexed: bool) -> bool {
        !matches!(self.pipeline(), Bound::Nothing)
            && (!indexed || self.bindings.calls[INDICES].is_some())
    }

    /// Nothing else is held.
    pub(crate) fn hold_pipeline(&mut self, pipeline: Bound) {
        self.set_pipeline(pipeline);
        self.is_pipeline_held = true;
    }

    /// Holds the call at `place` of the log.
    #[inline]
    pub(crate) fn hold_binding(&mut self, binding: Binding, place: u32) {
        let call = Call::Bindings { start: place, end: place + 1 };
        match binding {
            Binding::Group(index) if index < Self::MAX_GROUPS => {
                self.note_held(GROUPS + index as usize, call);
                // It takes the place of a counter, which the next draw binds again if it must.
                if self.counter_groups.contains(&Some(index as u8)) {
                    self.dirty |= 1 << GROUPS << index;
                }
            }
            Binding::Vertices(slot) if slot < Self::MAX_VERTEX_BUFFERS => {
                self.note_held(VERTICES + slot as usize, call);
            }
            Binding::Indices => self.note_held(INDICES, call),
            // wgpu will reject it.
            Binding::Group(_) | Binding::Vertices(_) => {}
        }
        match self.held.last_mut() {
            Some(Command::Call(Call::Bindings { end, .. })) if *end == place => *end += 1,
            _ => self.hold(Command::Call(call)),
        }
    }

    #[inline]
    pub(crate) fn hold_setting(&mut self, call: Call) {
        if let Some(place) = Self::place_of(call) {
            self.note_held(place, call);
        }
        self.hold(Command::Call(call));
    }

    /// Holds the call at `place` of the log, which sets `data`.
    pub(crate) fn hold_immediates(&mut self, offset: u32, data: &[u8], place: u32) {
        let (first_word, (words, _)) = (offset as usize / 4, data.as_chunks());
        // Any others wgpu will reject.
        if first_word + words.len() <= u64::BITS as usize {
            let unsent = (self.dirty, self.dirty_immediates);
            self.set_immediates(first_word, words);
            self.dirty = unsent.0;
            self.dirty_immediates = unsent.1;
        }
        self.hold(Command::Call(Call::logged(place..place + 1)));
    }

    #[cfg(wgpu_30)]
    pub(crate) fn zero_immediates(&mut self) {
        self.bindings.immediates.fill(0);
    }

    #[inline]
    fn note_held(&mut self, place: usize, call: Call) {
        self.bindings.calls[place] = Some(call);
        self.dirty &= !(1 << place);
    }

    /// A bundle has run, which leaves nothing bound. If its draws were made one by one, wgpu does
    /// not know that, so it is told with the next draw.
    pub(crate) fn forget_bindings(&mut self) {
        let before = self.bindings.calls;
        self.reset();
        self.dirty_immediates = 0;
        for (place, call) in before.into_iter().enumerate() {
            match (place, call) {
                (_, None) | (INDICES, _) => {}
                (VERTICES.., _) => self.set(Call::NoVertices { slot: (place - VERTICES) as u8 }),
                (GROUPS.., _) => self.set(Call::no_group((place - GROUPS) as u32)),
                _ => self.bindings.calls[place] = call,
            }
        }
    }
}
