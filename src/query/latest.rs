//! The query for frame loops: a few [`Query`] objects that take turns.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::query::{Kind, Query, ToQuery};

/// The most issues that are kept, the one that gives the answer among them.
const MOST_ISSUES: usize = 16;

/// A query to issue every frame, which always has the newest answer that the GPU has finished.
///
/// The GPU runs frames behind, and issuing a [`Query`] again abandons its pending answer. This
/// type goes in the same [`begin`](crate::Record::begin) and [`end`](crate::Record::end), and
/// abandons nothing until 16 issues are in flight. Past that, each new issue replaces the one
/// before it, so answers keep coming. A steady frame allocates nothing.
///
/// ```
/// # use wgpu_query::{testing::Harness, *};
/// # let gpu = Harness::new()?;
/// # let (engine, mut context) = (gpu.engine(), gpu.context()?);
/// # context.set_pipeline(&gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?);
/// let sun = engine.create_latest::<Occlusion>()?;
/// for _ in 0..10 {
///     context.clear(None, Some(1.0), None)?;
///     context.begin(&sun)?;
///     context.draw(0..6, 0..1); // 100 by 50 pixels
///     context.end(&sun)?;
///     context.present()?;
///
///     if let Some(Reading { answer, age, .. }) = sun.get()? {
///         println!("{answer} samples showed {age} frames ago");
///     }
/// }
/// assert_eq!(sun.get()?.map(|reading| reading.answer), Some(5000));
/// # Ok::<(), Error>(())
/// ```
pub struct Latest<K> {
    engine: Engine,
    /// Never held while the device is polled, which runs the application's callbacks.
    turns: Mutex<Turns<K>>,
}

/// An answer from [`Latest::get`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading<T> {
    /// What the query measured.
    pub answer: T,
    /// How many issues have ended since: 0 for the last one. With one issue a frame, it is frames.
    pub age: u64,
}

struct Turns<K> {
    /// Ended queries by the number of their issue, oldest first.
    ended: VecDeque<(u64, Arc<Query<K>>)>,
    free: Vec<Arc<Query<K>>>,
    /// Begun, and not yet ended.
    open: Option<Arc<Query<K>>>,
    issues: u64,
}

impl Engine {
    /// Creates a query for a frame loop. It fails and waits as [`Engine::create`] does.
    pub fn create_latest<K: Kind>(&self) -> Result<Latest<K>> {
        let mut free = Vec::with_capacity(MOST_ISSUES);
        free.push(Arc::new(self.create()?));
        let turns =
            Turns { ended: VecDeque::with_capacity(MOST_ISSUES), free, open: None, issues: 0 };
        Ok(Latest { engine: self.clone(), turns: Mutex::new(turns) })
    }
}

impl<K: Kind> Latest<K> {
    /// The newest finished answer, or `None` until there is one. It never blocks or submits, and
    /// can be called at any time, even between a begin and its end.
    ///
    /// # Errors
    ///
    /// Whatever kept the newest finished issue from being measured, until a later one finishes.
    pub fn get(&self) -> Result<Option<Reading<K::Answer>>> {
        let mut before = u64::MAX;
        loop {
            let Some((number, query)) = lock(&self.turns).newest_before(before) else {
                return Ok(None);
            };
            let polled = query.poll();
            let mut turns = lock(&self.turns);
            if !turns.ended.iter().any(|(kept, _)| *kept == number) {
                // Another thread freed it meanwhile, so that may have been another issue's state.
                before = u64::MAX;
                continue;
            }
            let answer = match polled {
                Ok(Poll::Pending) => {
                    before = number;
                    continue;
                }
                Ok(Poll::Ready(answer)) => Ok(answer),
                Err(error) => Err(error),
            };
            turns.free_before(number);
            return answer.map(|answer| Some(Reading { answer, age: turns.issues - number }));
        }
    }

    /// Runs `command` on the query whose turn it is. A refused command leaves the turn as it was.
    fn take_turn(
        &self,
        command: impl FnOnce(&Query<K>) -> Result<()>,
        then: impl FnOnce(&mut Turns<K>, Arc<Query<K>>),
    ) -> Result<()> {
        if lock(&self.turns).is_full() {
            // Reading frees the issues that are outdated, which the application may do seldom.
            self.get().ok();
        }
        let mut turns = lock(&self.turns);
        let query = match turns.next() {
            Some(query) => Arc::clone(query),
            None => Arc::new(self.engine.create()?),
        };
        command(&query)?;
        turns.remove_next();
        then(&mut turns, query);
        Ok(())
    }
}

impl<K> Turns<K> {
    fn is_full(&self) -> bool {
        self.ended.len() == MOST_ISSUES
    }

    /// The query for the next begin or end, unless a new one is needed.
    fn next(&self) -> Option<&Arc<Query<K>>> {
        let replaced = self.ended.back().filter(|_| self.is_full()).map(|(_, query)| query);
        self.open.as_ref().or(replaced).or(self.free.last())
    }

    fn remove_next(&mut self) {
        if self.is_full() {
            self.ended.pop_back();
        } else if self.open.take().is_none() {
            self.free.pop();
        }
    }

    fn newest_before(&self, number: u64) -> Option<(u64, Arc<Query<K>>)> {
        self.ended.iter().rfind(|(earlier, _)| *earlier < number).cloned()
    }

    fn free_before(&mut self, number: u64) {
        let outdated = self.ended.partition_point(|(earlier, _)| *earlier < number);
        self.free.extend(self.ended.drain(..outdated).map(|(_, query)| query));
    }
}

impl<K: Kind> ToQuery<K> for Latest<K> {
    fn begin_with(&self, begin: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()> {
        self.take_turn(begin, |turns, query| turns.open = Some(query))
    }

    fn end_with(&self, end: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()> {
        self.take_turn(end, |turns, query| {
            turns.issues += 1;
            turns.ended.push_back((turns.issues, query));
        })
    }

    fn with_last_issue(&self, work: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()> {
        let (_, query) = lock(&self.turns).newest_before(u64::MAX).ok_or(Error::NeverIssued)?;
        work(&query)
    }
}

impl<K> fmt::Debug for Latest<K> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let turns = lock(&self.turns);
        formatter.debug_struct("Latest").field("ended", &turns.ended).finish_non_exhaustive()
    }
}
