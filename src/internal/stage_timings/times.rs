//! What the timestamps of an experiment show. A log has those of one segment after another's.

/// How often each variant is drawn. The shortest time counts, and the next shows the noise.
pub(super) const TRIES: usize = 3;
/// A shader's own time must be so many times the noise, and so large a part of all the time.
const OVER_NOISE: u64 = 4;
const LEAST_PART: u64 = 5;

/// The time of each of `N` variants, and how far all of them together may be off.
fn times<const N: usize>(log: &[u64]) -> ([u64; N], u64) {
    let mut best = [0; N];
    let mut noise = 0;
    for ticks in log.chunks_exact(N * TRIES + 1) {
        let time = |pass: usize| ticks[pass + 1].saturating_sub(ticks[pass]);
        noise += step(ticks);
        for (variant, best) in best.iter_mut().enumerate() {
            let mut tries: [_; TRIES] = std::array::from_fn(|round| time(round * N + variant));
            tries.sort_unstable();
            *best += tries[0];
            noise += (tries[1] - tries[0]) / N as u64;
        }
    }
    (best, noise)
}

/// A coarse clock repeats its times, and only its step tells how little that means.
fn step(ticks: &[u64]) -> u64 {
    ticks.iter().copied().fold(0, common_divisor)
}

fn common_divisor(one: u64, other: u64) -> u64 {
    if other == 0 { one } else { common_divisor(other, one % other) }
}

/// The time that the draws take without their pixels. `None` if the clock is too coarse to tell.
pub(crate) fn vertex_ticks(log: &[u64]) -> Option<u64> {
    let ([time], _) = times(log);
    let steps: u64 = log.chunks_exact(TRIES + 1).map(step).sum();
    (time >= steps.saturating_mul(OVER_NOISE)).then_some(time)
}

/// The time that a stage's shaders spend on fetches, and in all. `None` if it is lost in the noise.
pub(crate) fn shares(log: &[u64]) -> Option<(u64, u64)> {
    let ([overhead, fetches, everything], noise) = times(log);
    let own = everything.checked_sub(overhead)?;
    let is_clear = own > noise.saturating_mul(OVER_NOISE) && own > everything / LEAST_PART;
    is_clear.then(|| (fetches.saturating_sub(overhead).min(own), own))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log(passes: &[u64]) -> Vec<u64> {
        let end = |now: &mut u64, time| Some(*now + time).inspect(|end| *now = *end);
        [1000].into_iter().chain(passes.iter().copied().scan(1000, end)).collect()
    }

    #[test]
    fn the_shortest_try_counts_and_segments_add_up() {
        let compiling = log(&[9000, 9000, 9000, 101, 300, 1100, 100, 301, 1101]);
        assert_eq!(shares(&compiling), Some((200, 1000)));
        let fetching = log(&[50, 351, 350].repeat(TRIES));
        assert_eq!(shares(&[compiling, fetching].concat()), Some((501, 1300)));
        assert_eq!(vertex_ticks(&[log(&[71, 50, 60]), log(&[7, 8, 9])].concat()), Some(57));
    }

    #[test]
    fn noise_a_coarse_clock_and_an_idle_shader_give_no_shares() {
        assert_eq!(shares(&log(&[100, 150, 200, 141, 190, 250, 150, 200, 260])), None);
        assert_eq!(shares(&log(&[1000, 1000, 2000].repeat(TRIES))), None);
        assert_eq!(shares(&log(&[1000, 1001, 1100].repeat(TRIES))), None);
        assert_eq!(vertex_ticks(&log(&[1000, 0, 1000])), None);
        assert_eq!((shares(&[]), vertex_ticks(&[])), (None, Some(0)));
    }
}
