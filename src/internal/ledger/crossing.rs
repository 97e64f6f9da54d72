//! Brackets that may cross from one encoder to another, on a device whose submits the engine sees.
//!
//! Such a *crossing* is made when a bracket is open outside a pass. From then until its end is
//! submitted, it is part of the [demand](super::demand). It is kept apart from the query's entry,
//! because a heap's index can be used again while commands that resolve its value still wait.
//! [`placement`](super::placement) adds the recordings that are submitted inside it.

use std::any::Any;
use std::sync::Weak;

use super::demand::Demand;
use super::entry::{Phase, Place};
use super::part::Part;
use super::signal::{SimpleId, State};
use super::{Host, Issue, Ledger, QueryId, RecordingId, Shape, Slicer};
use crate::error::{Error, Result};

/// A place on the GPU where a crossing is summed, for a heap or a predicate. The ledger only
/// passes it on.
#[derive(Clone, Debug)]
pub(crate) struct GpuSum {
    pub(crate) store: Weak<dyn Any + Send + Sync>,
    #[cfg_attr(not(feature = "layer"), expect(dead_code))]
    pub(crate) index: u32,
}

/// Where a crossing begins or ends: a recording, and the first of its parts there.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub(super) recording: RecordingId,
    pub(super) part: usize,
}

#[derive(Debug)]
pub(super) struct Crossing {
    pub(super) query: QueryId,
    pub(super) shape: Shape,
    pub(super) begin: Edge,
    /// Tells which failures in the first recording came after the begin.
    pub(super) began_as: u64,
    /// Set once it has been ended in another recording.
    pub(super) end: Option<Edge>,
    /// How many recordings have a part in it, in the order of submission. 0 until the first is
    /// submitted.
    pub(super) placed: u32,
    /// What the CPU counted in those recordings, less what it had counted at the begin.
    pub(super) host: Host,
    /// Once it has failed, it is kept only to mark its [`GpuSum`] as unknown.
    pub(super) has_failed: bool,
    pub(super) gpu_sum: Option<GpuSum>,
}

impl<R: Default> Ledger<R> {
    /// Makes crossings of the recording's open brackets. Returns the new ones that are a heap's.
    pub(crate) fn publish(&mut self, slicer: &mut Slicer) -> Vec<Issue> {
        self.find_taken_brackets(slicer);
        for position in slicer.published.simple..slicer.list.brackets.len() {
            let query = slicer.list.brackets[position].query;
            let open = State::Open(SimpleId::new(slicer.recording, position));
            if self.words.get(query).is_some_and(|word| word.get() == open) {
                self.move_to_entry(query, slicer).ok();
            }
        }
        let Some(recording) = self.recording(slicer.recording) else { return Vec::new() };
        let (parts, mut resident) = (recording.parts.len(), Vec::new());
        for at in slicer.published.parts..parts {
            let part = self.recordings[slicer.recording.index as usize].parts[at];
            let is_new = |entry: &&mut super::Entry| !entry.is_crossing && entry.is_building();
            if let Some(entry) = part.owner(&mut self.entries).filter(is_new) {
                if entry.shape.resident {
                    resident.push(Issue { query: part.query, issue: part.issue });
                }
                self.make_crossing(part.query, part.issue);
            }
        }
        slicer.note_published(parts);
        resident
    }

    /// The query's entry is building, in a recording that is ordered by the queue.
    fn make_crossing(&mut self, query: QueryId, began_as: u64) {
        let entry = &mut self.entries[query.0 as usize];
        let recording = &mut self.recordings[entry.place.recording as usize];
        entry.is_crossing = true;
        recording.crossings.push(entry.issue);
        self.demand.add(Demand::of(entry.shape));
        let crossing = Crossing {
            query,
            shape: entry.shape,
            begin: Edge { recording: recording.id, part: entry.place.part as usize },
            began_as,
            end: None,
            placed: 0,
            host: entry.detail().host,
            has_failed: false,
            gpu_sum: None,
        };
        self.crossings.insert(entry.issue, crossing);
    }

    /// Whether the query is open in a recording other than the slicer's, and the queue orders both.
    pub(super) fn is_open_elsewhere(&mut self, query: QueryId, slicer: &Slicer) -> bool {
        if !slicer.follows_queue {
            return false;
        }
        let state = self.state(query);
        let entry = &self.entries[query.0 as usize];
        let other = match (state, entry.phase) {
            (State::Open(simple), _) => self.recording_of(simple),
            (State::InEntry { .. }, Phase::Parked) => return entry.is_crossing,
            (State::InEntry { .. }, Phase::Building) => {
                self.recordings.get(entry.place.recording as usize)
            }
            _ => None,
        };
        other.is_some_and(|other| other.follows_queue && other.id != slicer.recording)
    }

    /// Ends a bracket that [is open elsewhere](Self::is_open_elsewhere). It gets all that this
    /// recording has measured so far.
    pub(super) fn end_elsewhere(
        &mut self,
        query: QueryId,
        shape: Shape,
        slicer: &mut Slicer,
    ) -> Result<()> {
        self.recording(slicer.recording).ok_or(Error::NotFinished)?;
        if let State::Open(simple) = self.state(query) {
            self.take_simple(query, shape, simple);
        } else if !self.entries[query.0 as usize].is_crossing {
            self.make_crossing(query, self.entries[query.0 as usize].issue);
        }
        let entry = &mut self.entries[query.0 as usize];
        let recording = &mut self.recordings[slicer.recording.index as usize];
        let (issue, part) = (entry.issue, recording.parts.len());
        if let Some(crossing) = self.crossings.get_mut(&issue) {
            crossing.end = Some(Edge { recording: slicer.recording, part });
        }
        entry.phase = Phase::Issued;
        entry.place = Place { recording: slicer.recording.index, part: part as u32 };
        recording.crossings.push(issue);
        recording.has_readers |= !shape.resident;
        for channel in shape.channels {
            // Its true ordinal is known when it is submitted.
            let end = Some(slicer.slices()[channel]);
            recording.parts.push(Part { issue, query, start: 0, end, ordinal: 1, channel });
            entry.outstanding += 1;
            self.load += 1;
            if let Some(error) = slicer.latest_failure(channel) {
                entry.miss(channel, error);
            }
        }
        if let Some(detail) = &mut entry.detail {
            detail.host = slicer.host;
        }
        slicer.issues += 1;
        self.words[query].set(State::InEntry { is_open: false });
        if let Err(error) = slicer.missed.check(Demand::of(shape)) {
            self.fail_crossing(issue, &error);
        }
        Ok(())
    }

    /// Makes a crossing of a simple bracket whose pass is still being recorded. Only that
    /// recording knows where the bracket starts, and it fills that in later.
    fn take_simple(&mut self, query: QueryId, shape: Shape, simple: SimpleId) {
        self.restart(query, shape);
        let entry = &mut self.entries[query.0 as usize];
        let recording = &mut self.recordings[simple.recording_index()];
        let part = recording.parts.len();
        entry.place = Place { recording: recording.id.index, part: part as u32 };
        recording.taken.push((simple.position(), part));
        for channel in shape.channels {
            let issue = entry.issue;
            recording.parts.push(Part { issue, query, start: 0, end: None, ordinal: 0, channel });
            entry.outstanding += 1;
            self.load += 1;
        }
        // No simple bracket begins on a channel that has failed, so any failure is its own.
        self.make_crossing(query, 0);
    }

    fn find_taken_brackets(&mut self, slicer: &Slicer) {
        let Some(recording) = self.recording_mut(slicer.recording) else { return };
        for (position, part) in recording.taken.drain(..) {
            if let Some(part) = recording.parts.get_mut(part) {
                part.start = slicer.list.brackets[position].start;
            }
        }
    }

    /// Closes the open parts of a recording that the queue orders. Their crossings carry on.
    pub(super) fn suspend_crossings(&mut self, slicer: &Slicer) {
        let Some(index) = self.recording(slicer.recording).map(|own| own.id.index) else { return };
        for part in &mut self.recordings[index as usize].parts {
            if part.end.is_none() {
                part.end = Some(slicer.slices()[part.channel]);
                match part.owner(&mut self.entries) {
                    Some(entry) if entry.phase == Phase::Building => entry.phase = Phase::Parked,
                    _ => {}
                }
            }
        }
    }

    /// The query is ended where it began, issued again or dropped, so nothing more is added to it.
    #[cold]
    pub(super) fn leave_crossing(&mut self, query: QueryId) {
        let entry = &mut self.entries[query.0 as usize];
        entry.is_crossing = false;
        let issue = entry.issue;
        // Commands that read the sum on the GPU may have been recorded.
        let is_needed = |crossing: &Crossing| crossing.end.is_some() && crossing.gpu_sum.is_some();
        if !self.crossings.get(&issue).is_some_and(is_needed) {
            self.remove_crossing(issue);
        }
    }

    pub(super) fn remove_crossing(&mut self, issue: u64) -> Option<Crossing> {
        let crossing = self.crossings.remove(&issue)?;
        if !crossing.has_failed {
            self.demand.remove(Demand::of(crossing.shape));
        }
        if let Some(entry) = self.owner(Issue { query: crossing.query, issue }) {
            entry.is_crossing = false;
        }
        Some(crossing)
    }

    pub(super) fn fail_crossing(&mut self, issue: u64, error: &Error) {
        let Some(crossing) = self.crossings.get_mut(&issue) else { return };
        if !std::mem::replace(&mut crossing.has_failed, true) {
            self.demand.remove(Demand::of(crossing.shape));
        }
        let (query, is_open) = (crossing.query, crossing.end.is_none());
        if let Some(entry) = self.owner(Issue { query, issue }) {
            entry.fail(error);
            if is_open {
                entry.phase = Phase::Broken;
            }
        }
        if is_open {
            self.remove_crossing(issue);
        }
    }

    /// The [`GpuSum`] of a crossing whose end has not been submitted. `None` for any other issue.
    pub(crate) fn gpu_sum(&mut self, issue: Issue) -> Option<&mut Option<GpuSum>> {
        Some(&mut self.crossings.get_mut(&issue.issue)?.gpu_sum)
    }
}
