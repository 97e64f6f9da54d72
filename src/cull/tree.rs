//! A bounding volume tree over objects that move, appear and disappear.

use glam::Vec3A;

use super::Aabb;

/// A wide tree is shallow, and each level that must be opened costs the culler a flush.
const WIDTH: usize = 6;
/// Deeper than this, objects are simply halved, so that no layout makes the tree very deep.
const DEEPEST_BY_AREA: u32 = 16;

/// An object, by its id, or an inner node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Link {
    Object(u32),
    Inner(u32),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Node<S> {
    /// `None` if there is no such object, or none beneath.
    pub(super) bounds: Option<Aabb>,
    pub(super) children: Vec<Link>,
    /// It is some node's child, or a root.
    is_linked: bool,
    pub(super) state: S,
}

#[derive(Debug, Default)]
pub(super) struct Tree<S> {
    objects: Vec<Node<S>>,
    /// Children come before their parents.
    inner: Vec<Node<S>>,
    /// The top of the tree, and the objects that have appeared since it was built.
    pub(super) roots: Vec<Link>,
    /// The surface of all inner nodes when they were built.
    built_area: f32,
    has_changed: bool,
}

impl<S: Default> Tree<S> {
    pub(super) fn node(&self, link: Link) -> &Node<S> {
        match link {
            Link::Object(id) => &self.objects[id as usize],
            Link::Inner(index) => &self.inner[index as usize],
        }
    }

    pub(super) fn state(&mut self, link: Link) -> &mut S {
        match link {
            Link::Object(id) => &mut self.objects[id as usize].state,
            Link::Inner(index) => &mut self.inner[index as usize].state,
        }
    }

    pub(super) fn set(&mut self, id: usize, bounds: Aabb) {
        if self.objects.len() <= id {
            self.objects.resize_with(id + 1, Node::default);
        }
        let object = &mut self.objects[id];
        self.has_changed |= object.bounds.replace(bounds) != Some(bounds);
        if !std::mem::replace(&mut object.is_linked, true) {
            self.roots.push(Link::Object(id as u32));
        }
    }

    pub(super) fn remove(&mut self, id: usize) -> bool {
        let existed = self.objects.get_mut(id).and_then(|object| object.bounds.take()).is_some();
        self.has_changed |= existed;
        existed
    }

    /// Fits the boxes to the objects. If that makes them loose, builds the tree anew and returns
    /// its inner nodes, children first.
    pub(super) fn update(&mut self) -> Option<impl Iterator<Item = Link> + use<S>> {
        if !std::mem::take(&mut self.has_changed) {
            return None;
        }
        if self.fit() <= 1.5 * self.built_area && self.roots.len() <= 32 + self.objects.len() / 64 {
            return None;
        }
        let mut items = Vec::new();
        for (id, object) in (0..).zip(&mut self.objects) {
            object.is_linked = object.bounds.is_some();
            items.extend(object.bounds.map(|bounds| (id, bounds.corners())));
        }
        self.inner.clear();
        self.roots = Vec::from_iter((!items.is_empty()).then(|| self.build(&mut items, 0)));
        self.built_area = self.fit();
        Some((0..self.inner.len() as u32).map(Link::Inner))
    }

    /// Returns the surface of all inner nodes.
    fn fit(&mut self) -> f32 {
        let mut total = 0.0;
        for index in 0..self.inner.len() {
            let children =
                self.inner[index].children.iter().filter_map(|&child| self.node(child).bounds);
            self.inner[index].bounds = children.reduce(|all, one| all.union(&one));
            total += self.inner[index].bounds.map_or(0.0, |bounds| area(bounds.corners()));
        }
        total
    }

    fn build(&mut self, items: &mut [Item], depth: u32) -> Link {
        if let [(id, _)] = items {
            return Link::Object(*id);
        }
        let mut parts = vec![items];
        while parts.len() < WIDTH {
            let Some(largest) = (0..parts.len())
                .filter(|&part| parts[part].len() > 1)
                .max_by_key(|&part| parts[part].len())
            else {
                break;
            };
            let part = parts.swap_remove(largest);
            let middle = if depth < DEEPEST_BY_AREA { split_by_area(part) } else { None };
            parts.extend(<[_; 2]>::from(part.split_at_mut(middle.unwrap_or(part.len() / 2))));
        }
        let children = parts.into_iter().map(|part| self.build(part, depth + 1)).collect();
        self.inner.push(Node { children, ..Node::default() });
        Link::Inner(self.inner.len() as u32 - 1)
    }
}

/// An object's id and corners.
type Item = (u32, [Vec3A; 2]);

const EMPTY: [Vec3A; 2] = [Vec3A::MAX, Vec3A::MIN];

fn union([min, max]: [Vec3A; 2], other: [Vec3A; 2]) -> [Vec3A; 2] {
    [min.min(other[0]), max.max(other[1])]
}

fn area([min, max]: [Vec3A; 2]) -> f32 {
    let size = max - min;
    size.dot(Vec3A::new(size.y, size.z, size.x))
}

/// Parts the items in two so that surface times count is least, and returns where the second part
/// starts. That sets towers apart from what lies between them. `None` if they share one centre.
fn split_by_area(items: &mut [Item]) -> Option<usize> {
    const BINS: usize = 8;
    let center = |(_, [min, max]): &Item| *min + *max;
    let [low, high] = items.iter().fold(EMPTY, |all, item| union(all, [center(item); 2]));
    let scale = BINS as f32 / (high - low);
    let bin = |item: &Item| {
        ((center(item) - low) * scale).to_array().map(|bin| (bin as usize).min(BINS - 1))
    };
    let mut bins = [[(0, EMPTY); BINS]; 3];
    for item in &*items {
        for (bins, bin) in bins.iter_mut().zip(bin(item)) {
            bins[bin] = (bins[bin].0 + 1, union(bins[bin].1, item.1));
        }
    }
    let cost = |bins: &[(u32, [Vec3A; 2])]| {
        let (count, bounds) =
            bins.iter().fold((0, EMPTY), |all, bin| (all.0 + bin.0, union(all.1, bin.1)));
        (count > 0).then(|| count as f32 * area(bounds))
    };
    let cuts = (0..3).flat_map(|axis| (1..BINS).map(move |cut| (axis, cut)));
    let costs = cuts.filter_map(|(axis, cut)| {
        Some((cost(&bins[axis][..cut])? + cost(&bins[axis][cut..])?, axis, cut))
    });
    let (_, axis, cut) = costs.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let mut middle = 0;
    for index in 0..items.len() {
        if bin(&items[index])[axis] < cut {
            items.swap(index, middle);
            middle += 1;
        }
    }
    Some(middle)
}
