//! What the public interface cannot reach: the checks' own counts, and a full counter.

use super::check;
use crate::internal::gpu::{DepthUse, DrawKind, Shading};
use crate::testing::on_every_adapter;

#[test]
fn a_counter_carries_past_32_bits() {
    const BEFORE: u64 = (1 << 32) - 1000;
    on_every_adapter(|harness| {
        let kind = DrawKind::new(1, DepthUse::Absent, Shading::Solid);
        let counts = pollster::block_on(check::count(&harness.engine().core.gpu, kind, BEFORE))?;
        assert_eq!(counts, Some([2, 2, 1].map(|layers| BEFORE + layers * 38 * 23).into()));
        Ok(())
    });
}

#[test]
fn the_check_notices_rough_counts_and_skipped_overdraw() {
    on_every_adapter(|harness| {
        for kind in DrawKind::OF_QUERY_SETS {
            let counts = pollster::block_on(check::count(&harness.engine().core.gpu, kind, 0))?;
            // A storage counter cannot count a draw that needs late tests, or each sample's colour.
            let is_late = kind.shading == Shading::Discards || kind.samples > 1;
            assert_eq!(counts.is_none(), is_late, "{kind:?}");
            let Some([from_back, from_front, hidden]) = counts.as_deref() else { continue };
            assert!(kind.is_counted_by(&[*from_back, *from_front, *hidden]));
            assert!(!kind.is_counted_by(&[from_back / 2, *from_front, *hidden]));
            assert!(!kind.is_counted_by(&[*from_back, from_front.next_multiple_of(64), *hidden]));
            assert!(!kind.is_counted_by(&[*from_back, *from_front, hidden + 1]));
        }
        Ok(())
    });
}
