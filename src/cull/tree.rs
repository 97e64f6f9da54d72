//! A bounding volume tree over objects that move, appear and disappear.

use glam::Vec3A;

use super::Aabb;

/// A wide tree is shallow, and each level that must be opened costs the culler a flush.
const SPLITS_PER_LEVEL: u32 = 3;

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
        let mut centers = Vec::new();
        for (id, object) in (0..).zip(&mut self.objects) {
            object.is_linked = object.bounds.is_some();
            centers
                .extend(object.bounds.map(|bounds| (id, bounds.corners().iter().sum::<Vec3A>())));
        }
        self.inner.clear();
        self.roots = Vec::from_iter((!centers.is_empty()).then(|| self.build(&mut centers)));
        self.built_area = self.fit();
        Some((0..self.inner.len() as u32).map(Link::Inner))
    }

    /// Returns the surface of all inner nodes.
    fn fit(&mut self) -> f32 {
        let mut area = 0.0;
        for index in 0..self.inner.len() {
            let children =
                self.inner[index].children.iter().filter_map(|&child| self.node(child).bounds);
            self.inner[index].bounds = children.reduce(|all, one| all.union(&one));
            let size = self.inner[index]
                .bounds
                .map_or(Vec3A::ZERO, |bounds| bounds.corners()[1] - bounds.corners()[0]);
            area += size.dot(Vec3A::new(size.y, size.z, size.x));
        }
        area
    }

    fn build(&mut self, centers: &mut [(u32, Vec3A)]) -> Link {
        if let [(id, _)] = centers {
            return Link::Object(*id);
        }
        let mut children = Vec::new();
        self.split(centers, SPLITS_PER_LEVEL, &mut children);
        self.inner.push(Node { children, ..Node::default() });
        Link::Inner(self.inner.len() as u32 - 1)
    }

    /// Halves the objects along their longest axis, `times` over.
    fn split(&mut self, centers: &mut [(u32, Vec3A)], times: u32, children: &mut Vec<Link>) {
        if times == 0 || centers.len() == 1 {
            return children.push(self.build(centers));
        }
        let (low, high) = centers
            .iter()
            .fold((Vec3A::MAX, Vec3A::MIN), |(low, high), (_, at)| (low.min(*at), high.max(*at)));
        let (axis, middle) = ((high - low).max_position(), centers.len() / 2);
        centers.select_nth_unstable_by(middle, |a, b| a.1[axis].total_cmp(&b.1[axis]));
        let (first, second) = centers.split_at_mut(middle);
        self.split(first, times - 1, children);
        self.split(second, times - 1, children);
    }
}
