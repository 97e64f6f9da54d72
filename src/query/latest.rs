//! The query for frame loops: a few [`Query`] objects that take turns.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;

use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::query::{Kind, Query, ToQuery};

/// The most issues that are kept, the one that gives the answer among them.
const MOST_ISSUES: usize = 16;

/// A query to begin and end every frame, which always has the newest result that the GPU has
/// finished.
///
/// The GPU runs frames behind, and beginning a [`Query`] again abandons its pending result. This
/// type goes in the same [`begin`](crate::Record::begin) and [`end`](crate::Record::end), and
/// abandons nothing until 16 measurements are in flight. Past that, each new one replaces the one
/// before it, so results keep coming. A steady frame allocates nothing.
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
///         println!("{answer} samples showed, {age} measurements ago");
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

/// A result from [`Latest::get`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading<T> {
    /// What the query measured.
    pub answer: T,
    /// How many newer measurements have been recorded: usually the latency in frames.
    pub age: u64,
    /// Which measurement this is: 1 for the first `begin` and `end`, and so on. Those that failed
    /// have a number too, so two queries that are used every frame have equal numbers for one frame.
    pub issue: u64,
}

struct Turns<K> {
    /// Ended queries by the number of their issue, oldest first.
    ended: VecDeque<(u64, Arc<Query<K>>)>,
    free: Vec<Arc<Query<K>>>,
    /// Begun, and not yet ended.
    open: Option<Arc<Query<K>>>,
    issues: u64,
    /// The latest `begin` or `end` that was refused, with the number that its issue has.
    refusal: Option<(u64, Error)>,
    /// That was a `begin`, and its `end` is still to come.
    is_begin_refused: bool,
}

impl Engine {
    /// Creates a query for a frame loop. It waits as [`Engine::create`] does.
    ///
    /// # Errors
    ///
    /// As for [`Engine::create`].
    pub fn create_latest<K: Kind>(&self) -> Result<Latest<K>> {
        let mut free = Vec::with_capacity(MOST_ISSUES);
        free.push(Arc::new(self.create()?));
        let turns = Turns {
            ended: VecDeque::with_capacity(MOST_ISSUES),
            free,
            open: None,
            issues: 0,
            refusal: None,
            is_begin_refused: false,
        };
        Ok(Latest { engine: self.clone(), turns: Mutex::new(turns) })
    }
}

impl<K: Kind> Latest<K> {
    /// The newest finished result, or `None` until there is one. It never blocks, and can be called
    /// at any time, even between a begin and its end.
    ///
    /// # Errors
    ///
    /// Whatever kept the newest finished measurement from being made, or the error of a `begin` or
    /// `end` that failed since, until a later measurement finishes.
    pub fn get(&self) -> Result<Option<Reading<K::Answer>>> {
        let newest = self.newest(Query::poll);
        let finished = newest.as_ref().map_or(0, |(number, _)| *number);
        let turns = lock(&self.turns);
        if let Some((_, error)) = turns.refusal.as_ref().filter(|(number, _)| *number > finished) {
            return Err(error.clone());
        }
        let Some((issue, answer)) = newest else { return Ok(None) };
        Ok(Some(Reading { answer: answer?, age: turns.issues - issue, issue }))
    }

    /// The newest issue that `read` finds finished, with its number. Frees those before it.
    fn newest(
        &self,
        read: fn(&Query<K>) -> Result<Poll<K::Answer>>,
    ) -> Option<(u64, Result<K::Answer>)> {
        let mut before = u64::MAX;
        loop {
            let (number, query) = lock(&self.turns).newest_before(before)?;
            let polled = read(&query);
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
            return Some((number, answer));
        }
    }

    fn turns_for_command(&self) -> MutexGuard<'_, Turns<K>> {
        if lock(&self.turns).is_full() {
            // Reading frees the issues that are outdated, which the application may do seldom.
            // A command must not poll the device, so this reads only what is known.
            self.engine.core.drain();
            self.newest(|query| query.handle.read(K::answer));
        }
        lock(&self.turns)
    }

    /// Runs `command` on the query whose turn it is. If it is refused, the turn stays as it was.
    fn take_turn(
        &self,
        turns: &mut Turns<K>,
        command: impl FnOnce(&Query<K>) -> Result<()>,
    ) -> Result<Arc<Query<K>>> {
        let query = match turns.next() {
            Some(query) => Arc::clone(query),
            None => Arc::new(self.engine.create()?),
        };
        command(&query)?;
        turns.remove_next();
        Ok(query)
    }
}

impl<K> Turns<K> {
    /// A new issue starts, so one that was refused keeps its number.
    fn skip_refused(&mut self) {
        if self.refusal.as_ref().is_some_and(|(number, _)| *number > self.issues) {
            self.issues += 1;
        }
        self.is_begin_refused = false;
    }

    fn refuse(&mut self, error: &Error) {
        self.refusal = Some((self.issues + 1, error.clone()));
    }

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
        let mut turns = self.turns_for_command();
        turns.skip_refused();
        match self.take_turn(&mut turns, begin) {
            Ok(query) => turns.open = Some(query),
            Err(error) => {
                turns.refuse(&error);
                turns.is_begin_refused = true;
                return Err(error);
            }
        }
        Ok(())
    }

    fn end_with(&self, end: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()> {
        let mut turns = self.turns_for_command();
        // An end with no begin would give 0 for draws that nothing measured.
        let refused_begin = turns.refusal.clone().filter(|_| turns.is_begin_refused);
        let is_begun = turns.open.is_some();
        if refused_begin.is_some() || !is_begun {
            turns.skip_refused();
        }
        if let Some((_, error)) = refused_begin {
            return Err(error);
        }
        match self.take_turn(&mut turns, end) {
            Ok(query) => {
                turns.issues += 1;
                let number = turns.issues;
                turns.ended.push_back((number, query));
                turns.refusal.take_if(|(refused, _)| *refused == number);
                Ok(())
            }
            // The call was meant for another query, and no measurement of this one is lost.
            Err(Error::WrongEngine) if !is_begun => Err(Error::WrongEngine),
            Err(error) => {
                turns.refuse(&error);
                Err(error)
            }
        }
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
