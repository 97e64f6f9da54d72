//! The life of a recording: opened, sealed, then retired.

use std::ops::Range;

use super::entry::Phase;
use super::part::Part;
use super::signal::SimpleId;
use super::slicer::{Report, Simple};
use super::{Channel, Experiment, Issue, Ledger, PerChannel, RecordingId, Slicer};
use crate::error::{Error, Result};
use crate::internal::base::util::Shrinker;

#[derive(Debug, Default)]
pub(super) struct Recording<R> {
    /// The default while the place is free.
    pub(super) id: RecordingId,
    pub(super) parts: Vec<Part>,
    /// Empty until the recording is finished.
    pub(super) simple: Vec<Simple>,
    shrinkers: [Shrinker; 2],
    /// The first so many parts belong to brackets that an earlier recording opened.
    pub(super) adopted: usize,
    /// It is of [`Order::Application`], and not yet sealed.
    is_open_recorder: bool,
    /// It is of [`Order::Queue`].
    pub(super) follows_queue: bool,
    /// The recording before it on the same encoder.
    pub(super) follows: Option<RecordingId>,
    /// The issues of the crossings that begin or end in it, until it is submitted.
    pub(super) crossings: Vec<u64>,
    /// Its simple brackets that another recording has ended: their positions, and their parts.
    pub(super) taken: Vec<(usize, usize)>,
    /// False also where the engine does not see submits.
    pub(super) is_submitted: bool,
    pub(super) failure: Option<Box<Error>>,
    /// Another of the application's recordings existed at the same time.
    pub(super) crowded: bool,
    /// Some part is wanted on the CPU.
    pub(super) has_readers: bool,
    /// Its share of the ledger's load, besides its parts.
    pub(super) other_load: usize,
    /// `Some` once it is finished.
    pub(super) sealed: Option<Sealed<R>>,
}

/// What delivery needs to know of a finished recording.
#[derive(Debug)]
pub(super) struct Sealed<R> {
    pub(super) held: R,
    pub(super) slices: PerChannel<u32>,
    pub(super) report: Box<Report>,
    pub(super) payloads: Vec<(Issue, u32)>,
    pub(super) render_spans: Vec<(u32, u32)>,
    pub(super) experiment_ticks: Vec<(Experiment, Range<u32>)>,
    /// The last tick read before it was finished.
    pub(super) tick_floor: u64,
    pub(super) awaits_map: bool,
    /// Its commands have run, or never will.
    pub(super) has_run: bool,
}

/// Which recording a new one follows.
#[derive(Debug)]
pub(crate) enum Order<'a> {
    /// The application's latest, if it is finished.
    Application,
    /// Whichever is submitted before it, as the engine will see.
    #[cfg_attr(not(feature = "layer"), expect(dead_code))]
    Queue {
        /// The one before it on the same encoder.
        follows: Option<RecordingId>,
    },
    /// None: this is the first of a context.
    First,
    /// This one, of the same context.
    After(&'a Slicer, &'a [Issue]),
}

/// What [`Ledger::suspend`] found.
#[derive(Debug, Default)]
pub(crate) struct Suspended {
    /// The brackets that were still open.
    pub(crate) carried: Vec<Issue>,
    /// Some query needs this recording's values on the CPU.
    pub(crate) has_readers: bool,
}

impl<R: Default> Ledger<R> {
    pub(crate) fn open(&mut self, order: Order<'_>) -> Slicer {
        let index = self.free_recordings.pop().unwrap_or_else(|| {
            self.recordings.push(Recording::default());
            self.recordings.len() as u32 - 1
        });
        let id = RecordingId { index, serial: self.next_serial() };
        let (recording, mut slicer) = (&mut self.recordings[index as usize], Slicer::new(id));
        recording.id = id;
        slicer.list.brackets = std::mem::take(&mut recording.simple);
        match order {
            Order::First => {}
            Order::After(earlier, carried) => {
                // A context submits each recording as it starts the next.
                if let Some(earlier) = self.recording_mut(earlier.recording) {
                    earlier.is_submitted = true;
                }
                slicer.continue_from(earlier);
                slicer.host.timed_brackets = 0;
                self.adopt(carried, &mut slicer);
            }
            Order::Queue { follows } => {
                recording.follows = follows;
                recording.follows_queue = true;
                slicer.follows_queue = true;
            }
            Order::Application => {
                recording.is_open_recorder = true;
                recording.crowded = self.open_recorders > 0;
                if let Some(other) = self.lone_recorder.and_then(|other| self.recording_mut(other))
                {
                    other.crowded = true;
                }
                self.lone_recorder = (self.open_recorders == 0).then_some(id);
                self.open_recorders += 1;
                let parked = std::mem::take(&mut self.parked);
                self.adopt(&parked, &mut slicer);
            }
        }
        self.tally(&mut slicer);
        slicer
    }

    fn adopt(&mut self, carried: &[Issue], slicer: &mut Slicer) {
        for &Issue { query, issue } in carried {
            let entry = self.entries.get(query.0 as usize);
            if entry.is_some_and(|entry| entry.issue == issue && entry.phase == Phase::Parked) {
                self.open_part(query, slicer);
            }
        }
        let recording = &mut self.recordings[slicer.recording.index as usize];
        recording.adopted = recording.parts.len();
    }

    /// Closes the parts that are still open, as the first step of finishing a recording.
    pub(crate) fn suspend(&mut self, slicer: &mut Slicer) -> Suspended {
        self.file(slicer);
        let Some(recording) = self.recording(slicer.recording) else { return Suspended::default() };
        // A crossing may turn out to enclose it.
        let mut demanded = (slicer.demanded | self.demand.shared.get()).channels();
        let is_demanded = demanded.any(|channel| slicer.slices()[channel] > 0);
        let has_readers = recording.has_readers || is_demanded;
        let mut suspended = Suspended { carried: Vec::new(), has_readers };
        if slicer.follows_queue {
            if slicer.has_open_brackets() {
                self.suspend_crossings(slicer);
            }
            return suspended;
        }
        for at in 0..recording.parts.len() {
            if !slicer.has_open_brackets() {
                break;
            }
            let part = self.recordings[slicer.recording.index as usize].parts[at];
            if part.end.is_none() && part.owner(&mut self.entries).is_some() {
                self.close_part(part.query, slicer);
                self.entries[part.query.0 as usize].phase = Phase::Parked;
                suspended.carried.push(Issue { query: part.query, issue: part.issue });
            }
        }
        suspended
    }

    /// Leaves brackets for the application's next recording. Fails them if there is no telling
    /// which that is.
    pub(crate) fn park(&mut self, recording: RecordingId, carried: Vec<Issue>) -> Result<()> {
        if carried.is_empty()
            || self.recording(recording).is_some_and(|recording| !recording.crowded)
        {
            self.parked.extend(carried);
            self.close_recorder(recording);
            return Ok(());
        }
        self.break_carried(&carried, &Error::UnknownOrder);
        Err(Error::UnknownOrder)
    }

    pub(crate) fn break_carried(&mut self, carried: &[Issue], error: &Error) {
        for &issue in carried {
            if let Some(entry) = self.owner(issue) {
                entry.fail(error);
                entry.phase = Phase::Broken;
            }
        }
    }

    /// Marks the recording as finished, keeping `held` until the recording is retired. Gives it back
    /// if that has already happened.
    pub(crate) fn seal(&mut self, slicer: &mut Slicer, held: R, awaits_map: bool) -> Option<R> {
        let tick_floor = self.last_tick;
        let Some(recording) = self.recording_mut(slicer.recording) else { return Some(held) };
        recording.sealed = Some(Sealed {
            held,
            slices: *slicer.slices(),
            report: Box::new(slicer.report()),
            payloads: std::mem::take(&mut slicer.payloads),
            render_spans: std::mem::take(&mut slicer.render_spans),
            experiment_ticks: std::mem::take(&mut slicer.experiment_ticks),
            tick_floor,
            awaits_map,
            has_run: false,
        });
        // A timestamp query has a part for its tick, and is not counted twice.
        let ticks =
            (slicer.slices()[Channel::Ticks] as usize).saturating_sub(recording.parts.len());
        recording.other_load += ticks;
        self.load += ticks;
        self.close_recorder(slicer.recording);
        None
    }

    fn close_recorder(&mut self, id: RecordingId) {
        if self.recording_mut(id).is_some_and(|own| std::mem::take(&mut own.is_open_recorder)) {
            self.open_recorders -= 1;
            self.lone_recorder = None;
        }
    }

    /// Frees the recording and returns what it held. Parts still in it are forgotten.
    pub(crate) fn retire(&mut self, id: RecordingId) -> Option<R> {
        self.close_recorder(id);
        for issue in std::mem::take(&mut self.recording_mut(id)?.crossings) {
            // It was never submitted, which has failed them. Those that end elsewhere wait for that.
            self.fail_crossing(issue, &Error::NotSubmitted);
            let end = self.crossings.get(&issue).and_then(|crossing| crossing.end);
            if end.is_some_and(|end| end.recording == id) {
                self.remove_crossing(issue);
            }
        }
        let recording = self.recording_mut(id)?;
        let Recording { mut parts, mut simple, mut shrinkers, other_load, sealed, .. } =
            std::mem::take(recording);
        let load = parts.len() + other_load;
        shrinkers[0].clear(&mut parts);
        shrinkers[1].clear(&mut simple);
        *recording = Recording { parts, simple, shrinkers, ..Recording::default() };
        self.load -= load;
        self.free_recordings.push(id.index);
        sealed.map(|sealed| sealed.held)
    }

    /// Frees the lists of recordings that have lain unused under the few that are in turn.
    pub(crate) fn trim(&mut self) {
        for &index in self.free_recordings.iter().rev().skip(8) {
            self.recordings[index as usize] = Recording::default();
        }
    }

    /// What a finished recording keeps alive.
    pub(crate) fn held(&self, id: RecordingId) -> Option<&R> {
        Some(&self.recording(id)?.sealed.as_ref()?.held)
    }

    #[inline]
    pub(super) fn recording_of(&self, simple: SimpleId) -> Option<&Recording<R>> {
        let recording = self.recordings.get(simple.recording_index())?;
        (recording.id.serial != 0 && simple.is_in(recording.id)).then_some(recording)
    }

    pub(super) fn live_recordings(&self) -> impl Iterator<Item = RecordingId> {
        self.recordings.iter().map(|recording| recording.id).filter(|id| id.serial != 0)
    }

    #[inline]
    pub(super) fn recording(&self, id: RecordingId) -> Option<&Recording<R>> {
        self.recordings.get(id.index as usize).filter(|recording| recording.id.serial == id.serial)
    }

    pub(super) fn recording_mut(&mut self, id: RecordingId) -> Option<&mut Recording<R>> {
        self.recordings
            .get_mut(id.index as usize)
            .filter(|recording| recording.id.serial == id.serial)
    }
}
