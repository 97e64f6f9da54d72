//! A simulated application and GPU around the real ledger, slicer, slot pool and inbox.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::Poll;

use super::model::{Bracket, Model, SPOILER};
use crate::error::Error;
use crate::internal::gpu::slots::{Runs, SlotPool};
use crate::internal::ledger::inbox::Ticket;
use crate::internal::ledger::{
    Channel, Inbox, Ledger, Order, Outcome, Shape, Signal, Slicer, Subject,
};
use crate::options::Options;

pub(super) const QUERIES: usize = 5;
/// The first is a context. The others are recorders, opened when they are first used.
pub(super) const STREAMS: usize = 3;
const CONTEXT: usize = 0;
const CHANNEL: Channel = Channel::Occlusion;

#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    Begin {
        stream: usize,
        query: usize,
    },
    End {
        stream: usize,
        query: usize,
    },
    Draw {
        stream: usize,
        samples: u64,
    },
    /// Makes more slices than one lease of slots holds.
    Crowd(usize),
    TogglePause(usize),
    Finish(usize),
    Abandon(usize),
    /// Abandons a recording without a word from its slicer.
    Leak(usize),
    /// Draws something that cannot be counted.
    Spoil(usize),
    /// Drops a query in whatever state, and makes a new one.
    Replace(usize),
    /// The GPU runs a finished recording, in any order.
    Run(usize),
    Map(usize),
    FailMap(usize),
    /// A finished recording is dropped and never submitted.
    Discard(usize),
    Trim,
    Lose,
}

/// A page and a slot in it.
type Slot = (usize, u32);

struct Recording {
    number: u64,
    slicer: Slicer,
    runs: Runs<usize>,
    /// What the GPU will write.
    writes: Vec<(Slot, u64)>,
    is_crowded: bool,
}

/// A finished recording, with the callbacks that wgpu has not yet made.
struct Submission {
    number: u64,
    writes: Vec<(Slot, u64)>,
    encoder: Option<Ticket>,
    readback: Option<Ticket>,
}

pub(super) struct World {
    ledger: Ledger<Runs<usize>>,
    pool: SlotPool<usize>,
    page_sizes: Vec<u32>,
    memory: HashMap<Slot, u64>,
    /// The recording that may write each slot.
    owners: HashMap<Slot, u64>,
    queries: [(Signal, Model); QUERIES],
    streams: [Option<Recording>; STREAMS],
    is_paused: [bool; STREAMS],
    submissions: Vec<Submission>,
    inbox: Arc<Inbox>,
    recordings_made: u64,
    is_lost: bool,
}

fn create<R: Default>(ledger: &mut Ledger<R>) -> (Signal, Model) {
    let query = ledger.create();
    (ledger.signal(query), Model::default())
}

impl World {
    pub(super) fn new() -> Self {
        let mut ledger = Ledger::new(&Options::new(), Default::default(), 1.0);
        Self {
            queries: std::array::from_fn(|_| create(&mut ledger)),
            ledger,
            pool: SlotPool::new(usize::MAX, 64),
            page_sizes: Vec::new(),
            memory: HashMap::new(),
            owners: HashMap::new(),
            streams: Default::default(),
            is_paused: [false; STREAMS],
            submissions: Vec::new(),
            inbox: Arc::default(),
            recordings_made: 0,
            is_lost: false,
        }
    }

    pub(super) fn take(&mut self, step: Step) {
        match step {
            Step::Begin { stream, query } => self.issue(stream, query, true),
            Step::End { stream, query } => self.issue(stream, query, false),
            Step::Draw { stream, samples } => self.draw(stream, samples),
            Step::Crowd(stream) => (0..40).for_each(|samples| {
                self.draw(stream, samples);
                self.recording(stream).slicer.cut(CHANNEL.only());
            }),
            Step::TogglePause(stream) => self.toggle_pause(stream),
            Step::Finish(stream) => self.finish(stream),
            Step::Abandon(stream) => self.abandon(stream, false),
            Step::Leak(stream) => self.abandon(stream, true),
            Step::Spoil(stream) => {
                self.recording(stream).slicer.fail_open_brackets(CHANNEL.only(), &SPOILER);
                self.models()
                    .filter(|model| model.bracket == Bracket::OpenIn(stream))
                    .for_each(|model| model.is_spoiled = true);
            }
            Step::Replace(query) => {
                self.ledger.destroy(self.queries[query].0.query());
                self.queries[query] = create(&mut self.ledger);
            }
            Step::Run(which) => self.run(which, true),
            Step::Map(which) => self.map(which, true),
            Step::FailMap(which) => self.map(which, false),
            Step::Discard(which) => self.run(which, false),
            Step::Trim => {
                self.pool.trim();
                self.ledger.trim();
            }
            Step::Lose => {
                self.ledger.lose();
                self.is_lost = true;
            }
        }
    }

    pub(super) fn check_every_query(&mut self) {
        for (signal, model) in &self.queries {
            let actual = match signal.answer().filter(|_| !self.is_lost) {
                Some(sum) => Ok(Poll::Ready(sum)),
                None => self.ledger.read(signal.query(), |entry| entry.sum),
            };
            assert_eq!(
                actual,
                if self.is_lost { Err(Error::DeviceLost) } else { model.expected() },
                "{model:?}"
            );
        }
    }

    /// Lets all work finish, then checks that nothing is pending and nothing has leaked.
    pub(super) fn wind_down(mut self) {
        (0..STREAMS).for_each(|stream| self.finish(stream));
        while !self.submissions.is_empty() {
            self.run(0, true);
            self.map(0, true);
        }
        self.check_every_query();
        assert!(
            self.is_lost
                || self.queries.iter().all(|(_, model)| model.expected() != Ok(Poll::Pending))
        );
        self.abandon(CONTEXT, false);
        self.queries.iter().for_each(|(signal, _)| self.ledger.destroy(signal.query()));
        self.pool.trim();
        self.pool.trim();
        assert_eq!(
            [
                self.ledger.queries(),
                self.ledger.recordings_in_flight(),
                self.ledger.load,
                self.pool.pages()
            ],
            [0; 4]
        );
    }

    fn models(&mut self) -> impl Iterator<Item = &mut Model> {
        self.queries.iter_mut().map(|(_, model)| model)
    }

    fn recording(&mut self, stream: usize) -> &mut Recording {
        if self.streams[stream].is_none() {
            let slicer =
                self.ledger.open(if stream == CONTEXT { Order::First } else { Order::Application });
            self.is_paused[stream] = false;
            self.start(stream, slicer, (stream != CONTEXT).then_some(Bracket::Parked));
            let recorders = &mut self.streams[CONTEXT + 1..];
            if stream != CONTEXT && recorders.iter().flatten().count() > 1 {
                recorders.iter_mut().flatten().for_each(|recording| recording.is_crowded = true);
            }
        }
        self.streams[stream].as_mut().unwrap()
    }

    fn start(&mut self, stream: usize, slicer: Slicer, adopts: Option<Bracket>) {
        self.recordings_made += 1;
        let number = self.recordings_made;
        self.streams[stream] = Some(Recording {
            number,
            slicer,
            runs: Runs::default(),
            writes: Vec::new(),
            is_crowded: false,
        });
        for model in self.models().filter(|model| Some(model.bracket) == adopts) {
            (model.bracket, model.is_adopted) = (Bracket::OpenIn(stream), true);
            model.awaits.insert(number);
        }
    }

    fn issue(&mut self, stream: usize, query: usize, is_begin: bool) {
        let &mut Recording { number, is_crowded, .. } = self.recording(stream);
        let (slicer, (signal, model)) =
            (&mut self.streams[stream].as_mut().unwrap().slicer, &mut self.queries[query]);
        slicer.cut(CHANNEL.only());
        let issue = if is_begin { Ledger::begin } else { Ledger::end };
        // Any issue may be left to the ledger, and all of one query's are.
        let may_be_simple =
            !self.is_lost && query != 0 && !(number + query as u64).is_multiple_of(7);
        let mut simple = || match is_begin {
            true => {
                slicer.begin_simple(signal, CHANNEL)
                    || self.ledger.begin_simple(signal, CHANNEL, slicer)
            }
            false => slicer.end_simple(signal, CHANNEL),
        };
        let result = match may_be_simple && simple() {
            true => Ok(()),
            false => issue(&mut self.ledger, signal.query(), Shape::of(CHANNEL), slicer),
        };

        let refusal = match model.bracket {
            _ if self.is_lost => Err(Error::DeviceLost),
            Bracket::OpenIn(other) if other != stream => Err(Error::UnknownOrder),
            Bracket::Parked if !is_begin => Err(Error::UnknownOrder),
            _ => Ok(()),
        };
        assert_eq!(result, refusal);
        match model.bracket {
            _ if result.is_err() => return,
            _ if is_begin => return *model = Model::begun(stream, number),
            Bracket::OpenIn(_) => model.close(is_crowded),
            Bracket::Broken => {}
            _ => *model = Model::begun(stream, number),
        }
        model.bracket = Bracket::Ended;
    }

    fn toggle_pause(&mut self, stream: usize) {
        self.recording(stream).slicer.cut(CHANNEL.only());
        self.is_paused[stream] ^= true;
        match self.is_paused[stream] {
            true => self.recording(stream).slicer.pause(),
            false => assert!(self.recording(stream).slicer.resume()),
        }
    }

    fn draw(&mut self, stream: usize, samples: u64) {
        self.recording(stream);
        let Recording { number, slicer, runs, writes, .. } = self.streams[stream].as_mut().unwrap();
        if (slicer.wanted() - slicer.running()).has(CHANNEL) {
            slicer.start(CHANNEL.only());
            if runs.room() == 0 {
                // Leases of mixed sizes make the pool grow, and leave gaps in its pages.
                let wanted = [3000, 1, 1, 40, 1, 100][samples as usize % 6];
                let create = |slots| {
                    self.page_sizes.push(slots);
                    Ok(self.page_sizes.len() - 1)
                };
                runs.push(self.pool.lease(1, wanted, create).unwrap());
            }
            let (&page, slot) = runs.take().unwrap();
            assert!(slot < self.page_sizes[page]);
            let before = self.owners.insert((page, slot), *number);
            assert!(before.is_none() || self.is_lost, "a slot was reused in flight");
            writes.push(((page, slot), 0));
        }
        if slicer.running().has(CHANNEL) {
            writes.last_mut().unwrap().1 += samples;
        }
        let counted = if self.is_paused[stream] { 0 } else { samples };
        self.models()
            .filter(|model| model.bracket == Bracket::OpenIn(stream))
            .for_each(|model| model.samples += counted);
    }

    fn finish(&mut self, stream: usize) {
        let Some(Recording { number, mut slicer, runs, writes, is_crowded }) =
            self.streams[stream].take()
        else {
            return;
        };
        let recording = slicer.recording();
        slicer.cut(CHANNEL.only());
        let carried = self.ledger.suspend(&mut slicer).carried;
        self.models()
            .filter(|model| model.bracket == Bracket::OpenIn(stream))
            .for_each(|model| model.close(is_crowded));
        if stream != CONTEXT {
            let mut any_open = false;
            for model in self.models().filter(|model| model.bracket == Bracket::OpenIn(stream)) {
                any_open = true;
                model.bracket = if is_crowded { Bracket::Broken } else { Bracket::Parked };
                is_crowded.then(|| model.fail(&Error::UnknownOrder));
            }
            let parked = self.ledger.park(recording, carried.clone());
            assert!(self.is_lost || parked.is_err() == (any_open && is_crowded));
        }
        self.ledger.seal(&mut slicer, runs, true);
        if stream == CONTEXT {
            let next = self.ledger.open(Order::After(&slicer, &carried));
            self.start(CONTEXT, next, Some(Bracket::OpenIn(CONTEXT)));
        }
        let [encoder, readback] = [Subject::Encoder, Subject::Readback]
            .map(|subject| Some(self.inbox.ticket(recording, subject)));
        self.submissions.push(Submission { number, writes, encoder, readback });
    }

    fn abandon(&mut self, stream: usize, is_leaked: bool) {
        let Some(mut recording) = self.streams[stream].take() else { return };
        self.models()
            .filter(|model| model.bracket == Bracket::OpenIn(stream))
            .for_each(|model| model.bracket = Bracket::Broken);
        match is_leaked {
            true => self.ledger.fail(recording.slicer.recording(), &Error::NotFinished),
            false => self.ledger.abandon(&mut recording.slicer),
        }
        let known = self.ledger.recording(recording.slicer.recording());
        assert!(is_leaked || known.is_none_or(|known| known.other_load == 0));
        self.ledger.retire(recording.slicer.recording());
        self.owners.retain(|_, owner| *owner != recording.number);
        self.report(recording.number, Some(&Error::NotFinished));
    }

    /// The GPU runs a recording, or its encoder is dropped. Its readback may have failed before.
    fn run(&mut self, submission: usize, runs: bool) {
        let count = self.submissions.len().max(1);
        let Some(submission) = self.submissions.get_mut(submission % count) else { return };
        let Some(ticket) = submission.encoder.take() else { return };
        let number = submission.number;
        if runs {
            self.memory.extend(submission.writes.iter().copied());
            ticket.post(true);
        } else {
            drop((ticket, submission.readback.take()));
            self.report(number, Some(&Error::NotSubmitted));
        }
        self.deliver();
    }

    /// A map can fail at any time, and succeeds only once the commands have run.
    fn map(&mut self, submission: usize, succeeds: bool) {
        let count = self.submissions.len().max(1);
        let Some(submission) = self.submissions.get_mut(submission % count) else { return };
        let (number, may_end) = (submission.number, !succeeds || submission.encoder.is_none());
        let Some(ticket) = submission.readback.take_if(|_| may_end) else { return };
        ticket.post(succeeds);
        self.report(number, (!succeeds).then_some(&Error::MapFailed));
        self.deliver();
    }

    /// Does the engine's work, with a table in place of mapped buffers.
    fn deliver(&mut self) {
        let (ledger, memory) = (&mut self.ledger, &self.memory);
        while let Some(notice) = self.inbox.take() {
            let Some(runs) =
                ledger.held(notice.recording).filter(|_| notice.subject != Subject::Encoder)
            else {
                ledger.commands_ended(notice.recording, notice.outcome == Outcome::Succeeded);
                continue;
            };
            let spans = runs.spans(0..runs.len());
            let slots = spans.flat_map(|span| span.slots.map(move |slot| (*span.page, slot)));
            let mut words: Vec<_> = slots.filter_map(|slot| memory.get(&slot).copied()).collect();
            ledger
                .readback_ended(notice.recording, notice.outcome.of_map().map(|()| &mut words[..]));
        }
        // Slots stay with a recording for as long as its commands may write them.
        for ended in
            self.submissions.extract_if(.., |all| all.encoder.is_none() && all.readback.is_none())
        {
            self.owners.retain(|_, owner| *owner != ended.number);
        }
    }

    fn report(&mut self, recording: u64, error: Option<&Error>) {
        for model in self.models() {
            if let (true, Some(error)) = (model.awaits.remove(&recording), error) {
                model.fail(error);
            }
        }
    }
}
