//! Encoders that are recorded, finished and submitted in any order. Each answer is checked against
//! the order of submission, which is all that the model looks at.

use std::task::Poll;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::error::{Error, Result, Uncountable};
use crate::internal::ledger::{
    Channel, Demand, Ledger, Missed, Order, Piece, RecordingId, Shape, Signal, Slicer,
};
use crate::options::Options;

const QUERIES: usize = 3;
const ENCODERS: usize = 4;
const CHANNEL: Channel = Channel::Occlusion;

#[derive(Clone, Copy, Debug)]
enum Step {
    Begin {
        encoder: usize,
        query: usize,
    },
    End {
        encoder: usize,
        query: usize,
    },
    Draw {
        encoder: usize,
        samples: u64,
    },
    EndPass(usize),
    TogglePause(usize),
    Finish(usize),
    /// Each picks one of the command buffers that are at its stage.
    Submit(usize),
    Discard(usize),
    Map(usize),
    /// Submits a pass that nothing measured.
    SubmitUnmeasured,
    /// Drops a query in whatever state, and makes a new one.
    Replace(usize),
}

/// What an encoder holds. Times are the numbers of steps, and name issues too.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Command {
    Begin(usize),
    End(usize),
    Draw { samples: u64, time: usize },
    Unmeasured,
}

#[derive(Debug)]
struct Buffer {
    id: RecordingId,
    commands: Vec<Command>,
    slices: Vec<u64>,
}

struct Encoder {
    slicer: Slicer,
    buffer: Buffer,
}

#[derive(Clone, Copy, Debug)]
struct Issued {
    name: usize,
    began_in: RecordingId,
    is_ended: bool,
    /// When it was first open outside a pass.
    public_since: Option<usize>,
    is_discarded: bool,
}

struct World {
    ledger: Ledger<()>,
    time: usize,
    queries: [(Signal, Option<Issued>); QUERIES],
    encoders: [Option<Encoder>; ENCODERS],
    finished: Vec<Buffer>,
    running: Vec<Buffer>,
    /// Every command that was submitted, in order, with its recording.
    queue: Vec<(RecordingId, Command)>,
}

fn pick<T>(list: &mut Vec<T>, which: usize) -> Option<T> {
    (!list.is_empty()).then(|| list.remove(which % list.len()))
}

impl World {
    fn new() -> Self {
        let mut ledger = Ledger::new(&Options::new(), Default::default(), 1.0);
        let queries = std::array::from_fn(|_| {
            let query = ledger.create();
            (ledger.signal(query), None)
        });
        let (encoders, finished, running, queue) = Default::default();
        Self { ledger, time: 0, queries, encoders, finished, running, queue }
    }

    /// Starts the encoder if need be, and has it follow the demand as a stream does.
    fn prepare(&mut self, encoder: usize) -> &mut Encoder {
        let demand = self.ledger.demand().get();
        let own = self.encoders[encoder].get_or_insert_with(|| {
            let slicer = self.ledger.open(Order::Queue { follows: None });
            let buffer =
                Buffer { id: slicer.recording(), commands: Vec::new(), slices: Vec::new() };
            Encoder { slicer, buffer }
        });
        if own.slicer.demand() != demand {
            own.slicer.cut(CHANNEL.only());
            own.slicer.set_demand(demand);
        }
        own
    }

    fn take(&mut self, step: Step) {
        self.time += 1;
        match step {
            Step::Begin { encoder, query } => self.issue(encoder, query, true),
            Step::End { encoder, query } => self.issue(encoder, query, false),
            Step::Draw { encoder, samples } => self.draw(encoder, samples),
            Step::EndPass(encoder) => self.end_pass(encoder),
            Step::TogglePause(encoder) => {
                let slicer = &mut self.prepare(encoder).slicer;
                slicer.cut(CHANNEL.only());
                if !slicer.resume() {
                    slicer.pause();
                }
            }
            Step::Finish(encoder) => self.finish(encoder),
            Step::Submit(which) => self.submit(which),
            Step::Discard(which) => self.discard(which),
            Step::Map(which) => self.map(which),
            Step::SubmitUnmeasured => {
                self.ledger.place([Piece::Unmeasured(Missed::new(Demand::DRAW, None))].into_iter());
                self.queue.push((RecordingId::default(), Command::Unmeasured));
            }
            Step::Replace(query) => {
                self.ledger.destroy(self.queries[query].0.query());
                let new = self.ledger.create();
                self.queries[query] = (self.ledger.signal(new), None);
            }
        }
    }

    fn issue(&mut self, encoder: usize, query: usize, is_begin: bool) {
        self.prepare(encoder);
        let Encoder { slicer, buffer } = self.encoders[encoder].as_mut().unwrap();
        let (signal, issued) = &mut self.queries[query];
        slicer.cut(CHANNEL.only());
        // One query never takes the way without a lock.
        let is_done = query != 0
            && match is_begin {
                true => {
                    slicer.begin_simple(signal, CHANNEL)
                        || self.ledger.begin_simple(signal, CHANNEL, slicer)
                }
                false => slicer.end_simple(signal, CHANNEL),
            };
        if !is_done {
            let issue = if is_begin { Ledger::begin } else { Ledger::end };
            issue(&mut self.ledger, signal.query(), Shape::of(CHANNEL), slicer).unwrap();
        }

        if is_begin || issued.is_none_or(|issued| issued.is_ended) {
            let (name, began_in) = (self.time, buffer.id);
            *issued = Some(Issued {
                name,
                began_in,
                is_ended: false,
                public_since: None,
                is_discarded: false,
            });
            buffer.commands.push(Command::Begin(name));
        }
        if let (false, Some(issued)) = (is_begin, issued) {
            issued.is_ended = true;
            issued.public_since.get_or_insert(self.time);
            buffer.commands.push(Command::End(issued.name));
        }
    }

    fn draw(&mut self, encoder: usize, samples: u64) {
        let time = self.time;
        let Encoder { slicer, buffer } = self.prepare(encoder);
        slicer.note_work(Demand::DRAW);
        if (slicer.wanted() - slicer.running()).has(CHANNEL) {
            slicer.start(CHANNEL.only());
            buffer.slices.push(0);
        }
        if slicer.running().has(CHANNEL) {
            *buffer.slices.last_mut().unwrap() += samples;
        }
        if !slicer.is_paused() {
            buffer.commands.push(Command::Draw { samples, time });
        }
    }

    fn end_pass(&mut self, encoder: usize) {
        let Some(Encoder { slicer, buffer }) = &mut self.encoders[encoder] else { return };
        slicer.cut(CHANNEL.only());
        if slicer.has_unpublished() {
            self.ledger.publish(slicer);
        }
        for issued in self.queries.iter_mut().filter_map(|(_, issued)| issued.as_mut()) {
            if issued.began_in == buffer.id {
                issued.public_since.get_or_insert(self.time);
            }
        }
    }

    fn finish(&mut self, encoder: usize) {
        self.end_pass(encoder);
        let Some(Encoder { mut slicer, buffer }) = self.encoders[encoder].take() else { return };
        let suspended = self.ledger.suspend(&mut slicer);
        assert!(suspended.carried.is_empty());
        self.ledger.seal(&mut slicer, (), suspended.has_readers);
        self.finished.push(buffer);
    }

    fn submit(&mut self, which: usize) {
        let Some(buffer) = pick(&mut self.finished, which) else { return };
        self.ledger.place([Piece::Recording(buffer.id)].into_iter());
        self.queue.extend(buffer.commands.iter().map(|&command| (buffer.id, command)));
        self.running.push(buffer);
    }

    fn discard(&mut self, which: usize) {
        let Some(buffer) = pick(&mut self.finished, which) else { return };
        self.ledger.commands_ended(buffer.id, false);
        self.ledger.readback_ended(buffer.id, Err(Error::NotSubmitted));
        for issued in self.queries.iter_mut().filter_map(|(_, issued)| issued.as_mut()) {
            let edges = [Command::Begin(issued.name), Command::End(issued.name)];
            issued.is_discarded |= edges.iter().any(|edge| buffer.commands.contains(edge));
        }
    }

    fn map(&mut self, which: usize) {
        let Some(mut buffer) = pick(&mut self.running, which) else { return };
        self.ledger.commands_ended(buffer.id, true);
        self.ledger.readback_ended(buffer.id, Ok(&mut buffer.slices));
    }

    /// Returns how many answers cross encoders.
    fn check_every_query(&mut self, is_all_done: bool) -> usize {
        let mut crossing = 0;
        for (signal, issued) in &self.queries {
            let actual = self.ledger.read(signal.query(), |entry| entry.sum);
            match *issued {
                None => assert_eq!(actual, Err(Error::NeverIssued)),
                // One that has failed already says so.
                Some(Issued { is_ended: false, .. }) => {
                    assert!(actual.is_err(), "{issued:?} is open")
                }
                Some(issued) => {
                    assert!(!is_all_done || actual != Ok(Poll::Pending), "{issued:?} hangs");
                    crossing += usize::from(check(&self.queue, issued, actual));
                }
            }
        }
        crossing
    }
}

/// Returns whether it is a right answer from more than one encoder.
fn check(queue: &[(RecordingId, Command)], issued: Issued, actual: Result<Poll<u64>>) -> bool {
    let find = |edge| queue.iter().position(|&(_, command)| command == edge);
    let (begin, end) = (find(Command::Begin(issued.name)), find(Command::End(issued.name)));
    let inside = match (begin, end) {
        _ if issued.is_discarded => {
            assert!(actual.is_err(), "{issued:?} gave {actual:?}");
            return false;
        }
        (Some(begin), Some(end)) if begin < end => &queue[begin..=end],
        (_, Some(_)) => {
            let is_late = actual == Err(Uncountable::RecordedBeforeBegin.into());
            assert!(is_late || actual == Err(Error::WrongOrder), "{issued:?} gave {actual:?}");
            return false;
        }
        (_, None) => {
            assert!(!matches!(actual, Ok(Poll::Ready(_))), "{issued:?} is not submitted");
            return false;
        }
    };
    // Another query may have had such a draw measured, so the answer can still be there.
    let is_too_early = |&(recording, command): &(RecordingId, Command)| match command {
        Command::Draw { time, .. } => {
            recording != issued.began_in && Some(time) < issued.public_since
        }
        command => command == Command::Unmeasured,
    };
    let samples = inside.iter().map(|(_, command)| match command {
        Command::Draw { samples, .. } => *samples,
        Command::Unmeasured => 1 << 32,
        _ => 0,
    });
    match actual {
        Ok(Poll::Pending) => {}
        Ok(Poll::Ready(sum)) => assert_eq!(sum, samples.sum(), "{issued:?}"),
        Err(ref error) => {
            assert_eq!(*error, Uncountable::RecordedBeforeBegin.into(), "{issued:?}");
            assert!(inside.iter().any(is_too_early), "{issued:?} failed for no cause");
        }
    }
    matches!(actual, Ok(Poll::Ready(1..))) && inside[0].0 != inside[inside.len() - 1].0
}

fn step() -> impl Strategy<Value = Step> {
    let (encoder, query, which) =
        (|| 0..ENCODERS, || 0..QUERIES, || prop_oneof![3 => Just(0), 1 => 0..8usize]);
    prop_oneof![
        30 => (encoder(), query()).prop_map(|(encoder, query)| Step::Begin { encoder, query }),
        25 => (encoder(), query()).prop_map(|(encoder, query)| Step::End { encoder, query }),
        100 => (encoder(), 1..1000u64).prop_map(|(encoder, samples)| Step::Draw { encoder, samples }),
        60 => encoder().prop_map(Step::EndPass),
        5 => encoder().prop_map(Step::TogglePause),
        50 => encoder().prop_map(Step::Finish),
        50 => which().prop_map(Step::Submit),
        3 => which().prop_map(Step::Discard),
        50 => (0..8usize).prop_map(Step::Map),
        2 => Just(Step::SubmitUnmeasured),
        3 => query().prop_map(Step::Replace),
    ]
}

#[test]
fn every_answer_is_what_the_queue_ran_between_its_begin_and_its_end() {
    // `PROPTEST_CASES` asks for more.
    let cases = Config::default().cases.max(3000);
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Config::default()
    };
    let crossings = std::cell::Cell::new(0);
    let run = |steps: Vec<Step>| {
        let mut world = World::new();
        for step in steps {
            world.take(step);
            world.check_every_query(false);
        }
        (0..ENCODERS).for_each(|encoder| world.finish(encoder));
        while !(world.finished.is_empty() && world.running.is_empty()) {
            world.submit(0);
            world.map(0);
        }
        crossings.set(crossings.get() + world.check_every_query(true));
        (0..QUERIES).for_each(|query| world.take(Step::Replace(query)));
        let ledger = &world.ledger;
        assert_eq!([ledger.recordings_in_flight(), ledger.load, ledger.crossings.len()], [0; 3]);
        assert_eq!(ledger.demand().get(), Demand::default());
        Ok(())
    };
    proptest::test_runner::TestRunner::new(config).run(&vec(step(), 1..90), run).unwrap();
    assert!(crossings.get() > 200, "only {} answers crossed encoders", crossings.get());
}
