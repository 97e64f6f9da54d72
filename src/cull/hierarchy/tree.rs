//! A bounding volume tree over objects that move, appear and disappear.
//!
//! It is an octree over the boxes' centres, with no node that has a single child, and with boxes
//! fitted to what each node holds. Objects that are large for a level get children of their own
//! there, so that they do not loosen the boxes of the small ones.
//!
//! The boxes alone decide its shape, and a change touches one path. A tree built by surface area
//! decays as objects move, and has to be built again.

use crate::cull::aabb::Aabb;

/// Eight octants, for small objects and for large.
const WIDTH: usize = 16;

/// An object or an inner node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::cull) struct Link(std::num::NonZeroU32);

impl Link {
    fn new(number: u32, is_inner: bool) -> Self {
        Self(std::num::NonZeroU32::MIN.saturating_add(number * 2 + u32::from(is_inner)))
    }

    /// Different for every node, and below [`Tree::link_indices`].
    pub(in crate::cull) fn index(self) -> usize {
        self.0.get() as usize - 1
    }

    pub(in crate::cull) fn object(self) -> Option<u32> {
        self.index().is_multiple_of(2).then_some(self.number() as u32)
    }

    fn number(self) -> usize {
        self.index() / 2
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Node {
    bounds: Aabb,
    /// `None` for the root, and for an id that has no object.
    parent: Option<Link>,
}

#[derive(Clone, Copy, Debug)]
struct Inner {
    node: Node,
    /// The highest bit in which the keys beneath it differ.
    level: u32,
    /// By [`Key::child`].
    children: [Option<Link>; WIDTH],
}

/// A box's centre in fixed point, and a fourth number with a bit for each level that it is large for.
#[derive(Clone, Copy)]
struct Key([u128; 4]);

impl Key {
    fn new(id: u32, bounds: &Aabb) -> Self {
        /// The origin lies a third of the way into a cell of every level. On a boundary, it would
        /// part what is just above the ground from what is just below.
        const ORIGIN: i128 = ((u128::MAX / 3) >> 8) as i128;
        let fixed =
            |value: f32| ((f64::from(value) * (1u64 << 48) as f64) as i128).clamp(-ORIGIN, ORIGIN);
        let (center, half) = bounds.center_and_half();
        // The id fills the lowest bits, and so parts only boxes that nothing else does.
        let [x, y, z] = [0, 1, 2].map(|axis| {
            ((fixed(center[axis]) + ORIGIN) as u128) << 8 | u128::from(id.to_le_bytes()[axis])
        });
        // Large is at least half the side of a child's cell.
        let size = (fixed(half.max_element()) as u128) << 10;
        Self([x, y, z, u128::MAX.unbounded_shr(size.leading_zeros())])
    }

    fn child(&self, level: u32) -> usize {
        self.0.iter().fold(0, |child, part| child << 1 | (part >> level) as usize & 1)
    }

    /// The highest level at which they go to different children.
    fn parting(&self, other: &Self) -> u32 {
        self.0.iter().zip(other.0).fold(1, |bits, (own, other)| bits | own ^ other).ilog2()
    }
}

#[derive(Debug, Default)]
pub(in crate::cull) struct Tree {
    objects: Vec<Node>,
    inner: Vec<Inner>,
    spare: Vec<Link>,
    root: Option<Link>,
}

impl Tree {
    pub(in crate::cull) fn root(&self) -> Option<Link> {
        self.root
    }

    pub(in crate::cull) fn link_indices(&self) -> usize {
        2 * self.objects.len().max(self.inner.len())
    }

    pub(in crate::cull) fn bounds(&self, link: Link) -> &Aabb {
        &self.node(link).bounds
    }

    pub(in crate::cull) fn children(&self, link: Link) -> impl Iterator<Item = Link> {
        let inner = link.object().is_none().then(|| &self.inner[link.number()]);
        inner.into_iter().flat_map(|inner| inner.children.iter().flatten().copied())
    }

    pub(in crate::cull) fn set(&mut self, id: u32, bounds: Aabb) {
        if self.objects.len() <= id as usize {
            self.objects.resize(id as usize + 1, Node::default());
        }
        let (old, key) = (self.objects[id as usize], Key::new(id, &bounds));
        let stays = |parent: &Link| {
            key.parting(&Key::new(id, &old.bounds)) < self.inner[parent.number()].level
        };
        if old.parent.as_ref().is_some_and(stays) {
            self.objects[id as usize].bounds = bounds;
            if old.bounds != bounds {
                self.refit(old.parent);
            }
        } else {
            self.remove(id);
            self.objects[id as usize].bounds = bounds;
            self.insert(Link::new(id, false), key);
        }
    }

    pub(in crate::cull) fn remove(&mut self, id: u32) -> bool {
        let Some(object) = self.objects.get_mut(id as usize) else { return false };
        let link = Link::new(id, false);
        let Some(parent) = object.parent.take() else {
            return self.root.take_if(|root| *root == link).is_some();
        };
        self.replace(Some(parent), link, None);
        let first_two = {
            let mut children = self.children(parent);
            [children.next(), children.next()]
        };
        if let [Some(only), None] = first_two {
            let above = self.node(parent).parent;
            self.replace(above, parent, Some(only));
            self.spare.push(parent);
            self.refit(above);
        } else {
            self.refit(Some(parent));
        }
        true
    }

    fn insert(&mut self, link: Link, key: Key) {
        let Some(mut beside) = self.root else {
            self.root = Some(link);
            return;
        };
        // Nodes keep no keys, so find the object with the most alike one, and climb to where they part.
        while let Some(any) = { self.children(beside).next() } {
            let inner = &self.inner[beside.number()];
            beside = inner.children[key.child(inner.level)].unwrap_or(any);
        }
        let other = Key::new(beside.number() as u32, self.bounds(beside));
        let level = key.parting(&other);
        while let Some(above) =
            self.node(beside).parent.filter(|above| self.inner[above.number()].level <= level)
        {
            beside = above;
        }
        let has_level = beside.object().is_none() && self.inner[beside.number()].level == level;
        let parent = if has_level { beside } else { self.add_above(beside, level, other) };
        self.inner[parent.number()].children[key.child(level)] = Some(link);
        self.node_mut(link).parent = Some(parent);

        let (bounds, mut next) = (*self.bounds(link), Some(parent));
        while let Some(node) = next.map(|link| &mut self.inner[link.number()].node) {
            let grown = node.bounds.union(&bounds);
            next = node.parent.filter(|_| grown != node.bounds);
            node.bounds = grown;
        }
    }

    /// Puts a new node between `child` and its parent. `key` is of any object beneath it.
    fn add_above(&mut self, child: Link, level: u32, key: Key) -> Link {
        let mut inner = Inner { node: *self.node(child), level, children: [None; WIDTH] };
        inner.children[key.child(level)] = Some(child);
        let link = self.spare.pop().unwrap_or(Link::new(self.inner.len() as u32, true));
        match self.inner.get_mut(link.number()) {
            Some(spare) => *spare = inner,
            None => self.inner.push(inner),
        }
        self.replace(inner.node.parent, child, Some(link));
        self.node_mut(child).parent = Some(link);
        link
    }

    /// Exchanges a child of `parent`, or with `None` the root.
    fn replace(&mut self, parent: Option<Link>, old: Link, new: Option<Link>) {
        let places = match parent {
            Some(parent) => &mut self.inner[parent.number()].children,
            None => std::slice::from_mut(&mut self.root),
        };
        for place in places {
            if *place == Some(old) {
                *place = new;
            }
        }
        if let Some(new) = new {
            self.node_mut(new).parent = parent;
        }
    }

    /// Fits a node to its children, and so on upwards while that changes anything.
    fn refit(&mut self, mut next: Option<Link>) {
        while let Some(link) = next {
            let boxes = self.children(link).map(|child| *self.bounds(child));
            let fitted = boxes.reduce(|all, one| all.union(&one)).unwrap_or_default();
            let node = self.node_mut(link);
            next = node.parent.filter(|_| fitted != node.bounds);
            node.bounds = fitted;
        }
    }

    fn node(&self, link: Link) -> &Node {
        match link.object() {
            Some(id) => &self.objects[id as usize],
            None => &self.inner[link.number()].node,
        }
    }

    fn node_mut(&mut self, link: Link) -> &mut Node {
        match link.object() {
            Some(id) => &mut self.objects[id as usize],
            None => &mut self.inner[link.number()].node,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each node's box and number of children, depth first. Also checks the boxes and the parents.
    fn shape(tree: &Tree, link: Link) -> Vec<(Aabb, usize)> {
        let fitted =
            tree.children(link).map(|child| *tree.bounds(child)).reduce(|a, b| a.union(&b));
        assert!(fitted.is_none_or(|fitted| fitted == *tree.bounds(link)));
        assert!(tree.children(link).all(|child| tree.node(child).parent == Some(link)));
        let beneath = tree.children(link).flat_map(|child| shape(tree, child));
        [(*tree.bounds(link), tree.children(link).count())].into_iter().chain(beneath).collect()
    }

    #[test]
    fn the_shape_depends_on_the_boxes_and_not_on_ids_or_history() {
        for scale in [1e-6, 1.0, 1e12] {
            let random = &mut fastrand::Rng::with_seed(1);
            let (mut tree, mut boxes) = (Tree::default(), [None::<Aabb>; 500]);
            for _ in 0..20_000 {
                let id = random.usize(..boxes.len());
                let step = glam::Vec3::from([(); 3].map(|()| random.f32() - 0.5)) * scale;
                let corner = match boxes[id] {
                    Some(old) if random.bool() => glam::Vec3::from(old.min) + step,
                    _ => step * 100.0,
                };
                let new = Aabb::new(corner, corner + step.abs() * [0.0, 1.0, 50.0][id % 3]);
                let old = std::mem::replace(&mut boxes[id], (random.u8(..4) > 0).then_some(new));
                match boxes[id] {
                    Some(bounds) => tree.set(id as u32, bounds),
                    None => assert_eq!(tree.remove(id as u32), old.is_some()),
                }
            }
            let mut fresh = Tree::default();
            (0..)
                .zip(boxes.iter().rev().flatten())
                .for_each(|(id, bounds)| fresh.set(id * 100, *bounds));
            let [worn, fresh] = [&tree, &fresh].map(|tree| shape(tree, tree.root.unwrap()));
            assert!(worn == fresh);
            assert_eq!(
                worn.iter().filter(|node| node.1 == 0).count(),
                boxes.iter().flatten().count()
            );
        }
    }

    #[test]
    fn equal_and_enormous_boxes_make_a_shallow_tree() {
        let mut tree = Tree::default();
        let kinds = [
            Aabb::default(),
            Aabb::new([f32::MIN; 3], [f32::MAX; 3]),
            Aabb::new([f32::MAX; 3], [f32::MAX; 3]),
        ];
        (0..3000).for_each(|id| tree.set(id, kinds[id as usize % 3]));
        for id in 0..3000 {
            let path =
                std::iter::successors(Some(Link::new(id, false)), |&link| tree.node(link).parent);
            assert!(path.count() <= 11);
            assert!(tree.remove(id) && !tree.remove(id));
        }
        assert_eq!(tree.root, None);
    }
}
