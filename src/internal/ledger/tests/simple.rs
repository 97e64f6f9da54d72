//! Simple brackets where the simulation does not reach: under real threads, and past their range.

use std::sync::Mutex;
use std::task::Poll;

use crate::error::Error;
use crate::internal::base::util::lock;
use crate::internal::ledger::{Channel, Ledger, Order, Shape, Signal};
use crate::options::Options;

const CHANNEL: Channel = Channel::Occlusion;
const QUERIES: u64 = 3;

/// Every slice of query `n` holds `n + 1`, plus a multiple of 10 that is the same for no two.
fn check(query: u64, read: crate::Result<Poll<u64>>) {
    match read {
        Ok(Poll::Ready(sum)) => assert_eq!(sum % 10, query + 1),
        Ok(Poll::Pending) | Err(Error::NeverIssued | Error::StillBuilding) => {}
        Err(error) => panic!("{error}"),
    }
}

/// Returns how many brackets it got to make.
fn record_and_deliver(ledger: &Mutex<Ledger<()>>, signals: &[Signal], round: u64) -> usize {
    let (mut slicer, mut words) = (lock(ledger).open(Order::First), Vec::new());
    for (query, signal) in (0..).zip(signals).cycle().take(20) {
        let (id, shape) = (signal.query(), Shape::of(CHANNEL));
        let may_be_simple = !(round + query).is_multiple_of(5);
        let is_simple = may_be_simple
            && (slicer.begin_simple(signal, CHANNEL)
                || lock(ledger).begin_simple(signal, CHANNEL, &mut slicer));
        if !is_simple {
            match lock(ledger).begin(id, shape, &mut slicer) {
                Err(Error::UnknownOrder) => continue,
                begun => begun.unwrap(),
            }
        }
        slicer.start(CHANNEL.only());
        slicer.cut(CHANNEL.only());
        words.push((round * 100 + words.len() as u64) * 10 + query + 1);
        // Whoever began it has it to themselves.
        assert_eq!(lock(ledger).read(id, |_| ()), Err(Error::StillBuilding));
        if !slicer.end_simple(signal, CHANNEL) {
            lock(ledger).end(id, shape, &mut slicer).unwrap();
        }
        check(query, signal.answer().map_or(Ok(Poll::Pending), |sum| Ok(Poll::Ready(sum))));
    }
    let brackets = words.len();
    assert!(lock(ledger).suspend(&mut slicer).carried.is_empty());
    lock(ledger).seal(&mut slicer, (), true);
    lock(ledger).readback_ended(slicer.recording(), Ok(&mut words));
    for (query, signal) in (0..).zip(signals) {
        check(query, lock(ledger).read(signal.query(), |entry| entry.sum));
    }
    brackets
}

#[test]
fn threads_that_share_queries_never_share_a_bracket() {
    let mut ledger = Ledger::new(&Options::new(), Default::default(), 1.0);
    let ids: Vec<_> = (0..QUERIES).map(|_| ledger.create()).collect();
    let signals: Vec<_> = ids.iter().map(|&id| ledger.signal(id)).collect();
    let ledger = Mutex::new(ledger);
    let work =
        || (0..5000).map(|round| record_and_deliver(&ledger, &signals, round)).sum::<usize>();
    let brackets: usize = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..4).map(|_| scope.spawn(work)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    assert!(brackets > 5000);

    let mut ledger = lock(&ledger);
    for (query, id) in (0..).zip(ids) {
        assert_eq!(ledger.read(id, |entry| entry.sum % 10), Ok(Poll::Ready(query + 1)));
    }
    assert_eq!((ledger.recordings_in_flight(), ledger.load), (0, 0));
}

#[test]
fn a_sum_too_large_for_a_signal_is_still_exact() {
    let mut ledger = Ledger::new(&Options::new(), Default::default(), 1.0);
    let (query, mut slicer) = (ledger.create(), ledger.open(Order::First));
    let signal = ledger.signal(query);
    assert!(slicer.begin_simple(&signal, CHANNEL));
    slicer.start(CHANNEL.only());
    assert!(slicer.end_simple(&signal, CHANNEL));
    ledger.suspend(&mut slicer);
    ledger.seal(&mut slicer, (), true);
    ledger.readback_ended(slicer.recording(), Ok(&mut [u64::MAX]));
    assert_eq!(ledger.read(query, |entry| entry.sum), Ok(Poll::Ready(u64::MAX)));
}
