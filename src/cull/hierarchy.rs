//! A culler after CHC++ (Mattausch, Bittner and Wimmer, 2008).
//!
//! A node that was visible is *open*: it is entered or drawn with no test, and retested now and
//! then without waiting. The closed nodes under open ones are tested every frame, in rounds, until
//! none is left that shows. Nothing is skipped unless this frame's depth hid it.

use std::task::Poll;
use std::time::Duration;

use super::tree::{Link, Tree};
use super::view::{Placement, Proxy};
use super::{Aabb, BoxTester, View, check_id};
use crate::record::HasEncoder;
use crate::{BinaryOcclusion, Context, Query, Result};

/// The most frames for which a visible node is trusted.
const LONGEST_TRUST: u64 = 8;
/// Up to twice as many nodes share a query as the frames that they have been hidden for.
const LARGEST_GROUP: u32 = 16;
/// The queries in a frame's second round. Each later one may have half as many again.
const FIRST_BUDGET: usize = 32;
const PATIENCE: Duration = Duration::from_secs(60);

/// Finds the visible objects with occlusion queries on a bounding volume tree, front to back.
///
/// The picture is exact, at the price of waiting for the GPU a few times a frame. Keep one for
/// each camera. See the [module](super) for an example.
#[derive(Debug)]
pub struct HierarchyCuller {
    tester: BoxTester,
    tree: Tree<State>,
    frame: u64,
    /// Issued in earlier frames, and not yet read.
    retests: Vec<(Link, Query<BinaryOcclusion>)>,
    spare_queries: Vec<Query<BinaryOcclusion>>,
}

/// What one call of [`HierarchyCuller::draw`] did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HierarchyStats {
    /// Objects handed to the closure.
    pub drawn: usize,
    /// Queries issued.
    pub queries: usize,
    /// Times that it flushed and waited.
    pub flushes: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct State {
    is_open: bool,
    /// The last frame in which it was reached inside the frustum.
    reached: u64,
    retest_at: u64,
    hidden_for: u32,
    /// The last frame in which it shared a query that turned out visible.
    suspected: u64,
}

/// A node and its proxy, at a distance.
type Placed = (f32, Link, Proxy);

/// One frame's walk of the tree.
struct Walk<'a> {
    view: &'a View,
    slack: f32,
    undrawn: Vec<(f32, u32)>,
    untested: Vec<Placed>,
    due: Vec<Placed>,
    stats: HierarchyStats,
}

impl HierarchyCuller {
    /// Creates a culler with no objects.
    pub fn new(tester: &BoxTester) -> Self {
        Self {
            tester: tester.clone(),
            tree: Tree::default(),
            frame: 1,
            retests: Vec::new(),
            spare_queries: Vec::new(),
        }
    }

    /// Adds the object `id`, or moves it. Ids index a table, so keep them small.
    pub fn set(&mut self, id: u32, bounds: Aabb) -> Result<()> {
        bounds.check()?;
        self.tree.set(check_id(id)?, bounds);
        Ok(())
    }

    /// Removes an object. Returns whether there was one.
    pub fn remove(&mut self, id: u32) -> bool {
        self.tree.remove(id as usize)
    }

    /// Calls `draw` with the objects that may show, each once, in a few lists that each run front
    /// to back. `draw` must draw them to the context's target, writing depth where they occlude.
    pub fn draw(
        &mut self,
        context: &mut Context,
        view: &View,
        mut draw: impl FnMut(&mut Context, &[u32]),
    ) -> Result<HierarchyStats> {
        let slack = self.tester.check(context.stream(), view)?;
        self.read_retests();
        self.update_tree();
        self.frame += 1;
        let mut walk = Walk {
            view,
            slack,
            undrawn: Vec::new(),
            untested: Vec::new(),
            due: Vec::new(),
            stats: HierarchyStats::default(),
        };
        for root in 0..self.tree.roots.len() {
            self.reach(self.tree.roots[root], &mut walk);
        }
        // The first round is all that a steady frame needs. After a cut, small rounds let near
        // occluders be drawn before far nodes are opened.
        let mut budget = usize::MAX;
        loop {
            walk.undrawn.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let objects: Vec<_> = walk.undrawn.drain(..).map(|(_, id)| id).collect();
            if !objects.is_empty() {
                walk.stats.drawn += objects.len();
                draw(context, &objects);
                self.tester.check(context.stream(), view)?;
            }
            if walk.untested.is_empty() {
                break;
            }
            self.test_round(context, &mut walk, budget)?;
            budget = if walk.stats.flushes == 1 { FIRST_BUDGET } else { budget + budget / 2 };
        }
        for (_, link, proxy) in std::mem::take(&mut walk.due) {
            let query = self.issue(context, &mut walk, &[proxy])?;
            self.retests.push((link, query));
        }
        Ok(walk.stats)
    }

    fn read_retests(&mut self) {
        for (link, query) in std::mem::take(&mut self.retests) {
            match query.poll() {
                Ok(Poll::Pending) => self.retests.push((link, query)),
                answer => {
                    self.tree.state(link).is_open &= answer != Ok(Poll::Ready(false));
                    self.spare_queries.push(query);
                }
            }
        }
    }

    fn update_tree(&mut self) {
        let Some(rebuilt) = self.tree.update() else { return };
        self.retests.retain(|(link, _)| matches!(link, Link::Object(_)));
        for link in rebuilt {
            let is_open = self.tree.node(link).children.iter().any(|&child| {
                let state = self.tree.node(child).state;
                state.is_open && state.reached == self.frame
            });
            *self.tree.state(link) = State { is_open, reached: self.frame, ..State::default() };
        }
    }

    /// Enters the node if it is trusted, and queues it for a test if not. Returns whether it is open.
    fn reach(&mut self, link: Link, walk: &mut Walk<'_>) -> bool {
        let Some(bounds) = self.tree.node(link).bounds else { return false };
        let proxy = match walk.view.place(&bounds, walk.slack) {
            Placement::Outside => return false,
            Placement::TooNear => None,
            Placement::Testable(proxy) => Some(proxy),
        };
        let (frame, distance) = (self.frame, walk.view.distance(&bounds));
        let state = self.tree.state(link);
        if std::mem::replace(&mut state.reached, frame) + 1 != frame {
            (state.is_open, state.hidden_for) = (false, 0);
        }
        match proxy {
            Some(proxy) if !state.is_open => {
                walk.untested.push((distance, link, proxy));
                return false;
            }
            _ => (state.is_open, state.hidden_for) = (true, 0),
        }
        let is_due = state.retest_at <= frame;
        // A node with an open child is known to show.
        if let (false, true, Some(proxy)) = (self.enter(link, distance, walk), is_due, proxy) {
            self.trust(link);
            walk.due.push((distance, link, proxy));
        }
        true
    }

    /// Returns whether any child is open.
    fn enter(&mut self, link: Link, distance: f32, walk: &mut Walk<'_>) -> bool {
        if let Link::Object(id) = link {
            walk.undrawn.push((distance, id));
        }
        (0..self.tree.node(link).children.len())
            .fold(false, |any, child| self.reach(self.tree.node(link).children[child], walk) | any)
    }

    /// Puts the next retest a random while off, so that nodes which appear together spread out.
    fn trust(&mut self, link: Link) {
        let (Link::Object(index) | Link::Inner(index)) = link;
        let hash = (u64::from(index) << 32 ^ self.frame).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        self.tree.state(link).retest_at = self.frame + 1 + (hash >> 40) % LONGEST_TRUST;
    }

    /// Tests the nearest untested nodes with at most `budget` queries, and waits for the answers.
    fn test_round(
        &mut self,
        context: &mut Context,
        walk: &mut Walk<'_>,
        budget: usize,
    ) -> Result<()> {
        let mut groups = self.group(&mut walk.untested, budget);
        let mut issue = |group: &Vec<Placed>| {
            self.issue(context, walk, &group.iter().map(|placed| placed.2).collect::<Vec<_>>())
        };
        let queries = groups.iter().map(&mut issue).collect::<Result<Vec<_>>>()?;
        walk.stats.flushes += 1;
        for (group, query) in groups.iter_mut().zip(queries) {
            match (context.wait(&query, PATIENCE)?, &group[..]) {
                (false, _) => group.iter().for_each(|(_, link, _)| {
                    let state = self.tree.state(*link);
                    state.hidden_for = LARGEST_GROUP.min(state.hidden_for + 1);
                }),
                (true, &[(distance, link, _)]) => {
                    let state = self.tree.state(link);
                    (state.is_open, state.hidden_for) = (true, 0);
                    self.trust(link);
                    self.enter(link, distance, walk);
                }
                (true, _) => {
                    group
                        .iter()
                        .for_each(|(_, link, _)| self.tree.state(*link).suspected = self.frame);
                    walk.untested.append(group);
                }
            }
            self.spare_queries.push(query);
        }
        Ok(())
    }

    /// Takes the nearest nodes out of `untested`, with those that have long been hidden together.
    fn group(&self, untested: &mut Vec<Placed>, budget: usize) -> Vec<Vec<Placed>> {
        untested.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut groups: Vec<Vec<Placed>> = Vec::new();
        // The group that is filling, for each size that is a power of two.
        let mut filling = [None::<usize>; LARGEST_GROUP.ilog2() as usize + 1];
        while let Some(placed) = untested.pop_if(|_| groups.len() < budget) {
            let State { hidden_for, suspected, .. } = self.tree.node(placed.1).state;
            let class = if suspected == self.frame {
                0
            } else {
                (2 * hidden_for).clamp(1, LARGEST_GROUP).ilog2() as usize
            };
            match filling[class].filter(|&group| groups[group].len() < 1 << class) {
                Some(group) => groups[group].push(placed),
                None => {
                    filling[class] = Some(groups.len());
                    groups.push(vec![placed]);
                }
            }
        }
        groups
    }

    fn issue(
        &mut self,
        context: &mut Context,
        walk: &mut Walk<'_>,
        proxies: &[Proxy],
    ) -> Result<Query<BinaryOcclusion>> {
        let query = self.spare_queries.pop().map_or_else(|| self.tester.engine().create(), Ok)?;
        walk.stats.queries += 1;
        super::helper::unpaused(context.stream(), |stream| {
            stream.begin(&query.handle)?;
            let drawn = self.tester.draw_proxies(stream, walk.view, proxies, None);
            stream.end(&query.handle).and(drawn)
        })?;
        Ok(query)
    }
}
