//! What the cullers' own queries need of the stream.

use crate::stream::Stream;

/// Lets the queries of `work` count during a pause. Paused, they would all say hidden.
pub(super) fn unpaused<T>(stream: &mut Stream, work: impl FnOnce(&mut Stream) -> T) -> T {
    let pauses = std::iter::from_fn(|| stream.resume().ok()).count();
    let result = work(stream);
    (0..pauses).for_each(|_| stream.pause());
    result
}
