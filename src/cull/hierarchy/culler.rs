//! A culler after CHC++ (Mattausch, Bittner and Wimmer, 2008).
//!
//! A node that was visible is *open*: it is entered or drawn with no test, and retested now and
//! then. The closed nodes under open ones are tested every frame, in rounds, until
//! none is left that shows. Nothing is skipped unless this frame's depth hid it.

use std::collections::BTreeMap;
use std::time::Duration;

use super::tree::{Link, Tree};
use crate::cull::aabb::{Aabb, check_object};
use crate::cull::boxes::batch::BoxBatch;
use crate::cull::boxes::tester::{BoxTester, unpaused};
use crate::cull::lens::{Lens, Proxy};
use crate::cull::view::View;
use crate::record::HasEncoder;
use crate::{BinaryOcclusion, Context, Query, Result};

/// The most frames for which a visible node is trusted, if it is small on the screen and if it fills
/// a tenth. A large one costs more to test, and is less likely to have been hidden.
const LONGEST_TRUST: [f32; 2] = [6.0, 64.0];
/// Without a batch, up to twice as many nodes share a query as the frames that they have been hidden for.
const LARGEST_GROUP: u8 = 16;
/// The queries in a frame's second round. Each later one may have half as many again.
const FIRST_BUDGET: usize = 32;
const PATIENCE: Duration = Duration::from_secs(60);

/// Finds the visible objects with occlusion queries on a bounding volume tree, front to back.
///
/// Nothing that shows is skipped, at the price of waiting for the GPU a few times a frame. Several
/// cameras can share a culler, each with its own [`View::history`]. See the [module](crate::cull) for an
/// example.
#[derive(Debug)]
pub struct HierarchyCuller {
    tester: BoxTester,
    tree: Tree,
    histories: BTreeMap<u32, History>,
    asker: Asker,
}

/// What one call of [`HierarchyCuller::draw`] did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HierarchyStats {
    /// Objects handed to the closure.
    pub drawn: usize,
    /// Boxes tested.
    pub boxes: usize,
    /// Queries issued. A round that is tested as a [`BoxBatch`] counts as one.
    pub queries: usize,
    /// Times that it flushed and waited.
    pub flushes: usize,
}

/// What one view knows of the tree. It only guides the tests, so a node that takes over the number
/// of an earlier one may take over its state too.
#[derive(Debug, Default)]
struct History {
    frame: u32,
    /// By [`Link::index`].
    states: Vec<State>,
}

/// Finds out which groups of boxes show.
#[derive(Debug, Default)]
struct Asker {
    /// On a device that can mark boxes, one draw tests them all and no group has more than one.
    batch: Option<BoxBatch>,
    queries: Vec<Query<BinaryOcclusion>>,
}

#[derive(Clone, Copy, Debug, Default)]
struct State {
    /// The last frame in which it was reached inside the frustum.
    reached: u32,
    is_open: bool,
    /// Frames until its next retest.
    trusted_for: u8,
    hidden_for: u8,
    /// In that frame, it shared a query that turned out visible.
    is_suspect: bool,
}

/// A node and its proxy, at a distance.
type Placed = (f32, Link, Proxy);

/// One frame's walk of the tree.
struct Walk<'a> {
    tester: &'a BoxTester,
    tree: &'a Tree,
    history: &'a mut History,
    asker: &'a mut Asker,
    lens: Lens,
    undrawn: Vec<(f32, u32)>,
    untested: Vec<Placed>,
    stats: HierarchyStats,
}

impl HierarchyCuller {
    /// Creates a culler with no objects.
    pub fn new(tester: &BoxTester) -> Self {
        Self {
            tester: tester.clone(),
            tree: Tree::default(),
            histories: BTreeMap::new(),
            asker: Asker::default(),
        }
    }

    /// Adds the object `id`, or moves it. Ids index a table, so keep them small.
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if the box is not finite or is inside out, or the
    /// id is 4,000,000 or more.
    pub fn set(&mut self, id: u32, bounds: Aabb) -> Result<()> {
        check_object(id, &bounds)?;
        self.tree.set(id, bounds);
        Ok(())
    }

    /// Removes an object. Returns whether there was one.
    pub fn remove(&mut self, id: u32) -> bool {
        self.tree.remove(id)
    }

    /// Calls `draw` with the objects that may show, each once, in a few lists that each run front
    /// to back, and by id where distances tie. `draw` must draw them to the context's target,
    /// writing depth where they occlude. To draw them again in a later pass, keep the lists.
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if the context's target does not have the
    /// tester's formats, [`WouldBlock`](crate::Error::WouldBlock) in a browser, or as for
    /// [`Context::wait`].
    pub fn draw(
        &mut self,
        context: &mut Context,
        view: &View,
        mut draw: impl FnMut(&mut Context, &[u32]),
    ) -> Result<HierarchyStats> {
        crate::internal::base::platform::check_blocking("the hierarchy culler", "use `GpuCuller`")?;
        let Self { tester, tree, histories, asker } = self;
        let lens = tester.check(context.stream(), view)?;
        let history = histories.entry(view.history).or_default();
        history.frame = history.frame.wrapping_add(1);
        history.states.resize(tree.link_indices(), State::default());
        if asker.batch.is_none() && tester.can_mark()? {
            asker.batch = Some(BoxBatch::new(tester)?);
        }
        let mut walk = Walk {
            tester,
            tree,
            history,
            asker,
            lens,
            undrawn: Vec::new(),
            untested: Vec::new(),
            stats: HierarchyStats::default(),
        };
        if let Some(root) = tree.root() {
            walk.reach(root);
        }
        // The first round is all that a steady frame needs. After a cut, small rounds let near
        // occluders be drawn before far nodes are opened.
        let mut budget = usize::MAX;
        loop {
            walk.undrawn.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            let objects: Vec<_> = walk.undrawn.drain(..).map(|(_, id)| id).collect();
            if !objects.is_empty() {
                walk.stats.drawn += objects.len();
                draw(context, &objects);
                tester.check(context.stream(), view)?;
            }
            if walk.untested.is_empty() {
                break;
            }
            walk.test_round(context, budget)?;
            budget = if walk.stats.flushes == 1 { FIRST_BUDGET } else { budget + budget / 2 };
        }
        Ok(walk.stats)
    }
}

impl History {
    /// The node's state, if the last frame reached it.
    fn recent(&self, link: Link) -> Option<State> {
        Some(self.states[link.index()]).filter(|state| state.reached == self.frame.wrapping_sub(1))
    }
}

impl Walk<'_> {
    fn state(&mut self, link: Link) -> &mut State {
        &mut self.history.states[link.index()]
    }

    /// Enters the node if it is trusted, and queues it for a test if not. Returns whether it is open.
    fn reach(&mut self, link: Link) -> bool {
        let bounds = self.tree.bounds(link);
        if !self.lens.sees(bounds) {
            return false;
        }
        // A node that was made for a moving object is as visible as what it holds.
        let last = self.history.recent(link).unwrap_or_else(|| {
            let mut children =
                self.tree.children(link).filter_map(|child| self.history.recent(child));
            State { is_open: children.any(|child| child.is_open), ..State::default() }
        });
        let trusted_for = last.trusted_for.saturating_sub(1);
        *self.state(link) =
            State { reached: self.history.frame, trusted_for, is_suspect: false, ..last };
        if !last.is_open
            && let Some(proxy) = self.lens.proxy(bounds)
        {
            self.untested.push((self.lens.distance(bounds), link, proxy));
            return false;
        }
        // A node with an open child is known to show.
        if !self.enter(link)
            && trusted_for == 0
            && let Some(proxy) = self.lens.proxy(bounds)
        {
            self.untested.push((self.lens.distance(bounds), link, proxy));
        }
        true
    }

    /// Opens the node. Returns whether any child is open.
    fn enter(&mut self, link: Link) -> bool {
        let (tree, state) = (self.tree, self.state(link));
        state.is_open = true;
        state.hidden_for = 0;
        if let Some(id) = link.object() {
            self.undrawn.push((self.lens.distance(tree.bounds(link)), id));
        }
        tree.children(link).fold(false, |any, child| self.reach(child) | any)
    }

    /// Puts the next retest a random while off, so that nodes which appear together spread out.
    fn trust(&mut self, link: Link, proxy: &Proxy) {
        let [small, large] = LONGEST_TRUST;
        let longest = (proxy.area() * 10.0 * large).clamp(small, large) as u64;
        let hash = ((link.index() as u64) << 32 | u64::from(self.history.frame))
            .wrapping_mul(0x9E37_79B9_7F4A_7C15);
        self.state(link).trusted_for = 1 + ((hash >> 40) % longest) as u8;
    }

    /// Tests the nearest untested nodes with at most `budget` queries, and waits for the answers.
    fn test_round(&mut self, context: &mut Context, budget: usize) -> Result<()> {
        let groups = self.group(budget);
        let answers = self.ask(context, &groups)?;
        self.stats.flushes += 1;
        self.stats.boxes += groups.iter().map(Vec::len).sum::<usize>();
        for (group, shows) in groups.into_iter().zip(answers) {
            match (shows, &group[..]) {
                (false, _) => {
                    for (_, link, _) in group {
                        let state = self.state(link);
                        state.is_open = false;
                        state.hidden_for = LARGEST_GROUP.min(state.hidden_for + 1);
                    }
                }
                (true, &[(_, link, proxy)]) if self.state(link).is_open => self.trust(link, &proxy),
                // It is retested in the next frame, as what hides it may not be drawn yet.
                (true, &[(_, link, _)]) => _ = self.enter(link),
                (true, _) => {
                    for &(_, link, _) in &group {
                        self.state(link).is_suspect = true;
                    }
                    self.untested.extend(group);
                }
            }
        }
        Ok(())
    }

    /// Takes the nearest nodes out of `untested`, with those that have long been hidden together.
    fn group(&mut self, budget: usize) -> Vec<Vec<Placed>> {
        self.untested.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut groups: Vec<Vec<Placed>> = Vec::new();
        // The group that is filling, for each size that is a power of two.
        let mut filling = [None::<usize>; LARGEST_GROUP.ilog2() as usize + 1];
        while let Some(placed) = self.untested.pop_if(|_| groups.len() < budget) {
            let State { hidden_for, is_suspect, .. } = *self.state(placed.1);
            let is_alone = is_suspect || self.asker.batch.is_some();
            let size = if is_alone { 1 } else { (2 * hidden_for).clamp(1, LARGEST_GROUP) };
            let class = size.ilog2() as usize;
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

    fn ask(&mut self, context: &mut Context, groups: &[Vec<Placed>]) -> Result<Vec<bool>> {
        let Asker { batch, queries } = self.asker;
        if let Some(batch) = batch {
            self.stats.queries += 1;
            let proxies = groups.iter().flatten().map(|placed| placed.2);
            return batch.ask(context, &self.lens, proxies, PATIENCE);
        }
        self.stats.queries += groups.len();
        while queries.len() < groups.len() {
            queries.push(self.tester.engine().create()?);
        }
        for (group, query) in groups.iter().zip(&*queries) {
            let proxies = Vec::from_iter(group.iter().map(|placed| placed.2));
            unpaused(context.stream(), |stream| {
                stream.begin(&query.handle)?;
                let drawn = self.tester.draw_proxies(stream, &self.lens, &proxies, None);
                stream.end(&query.handle).and(drawn)
            })?;
        }
        queries[..groups.len()].iter().map(|query| context.wait(query, PATIENCE)).collect()
    }
}
