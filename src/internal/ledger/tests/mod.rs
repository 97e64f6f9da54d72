//! The ledger and the slot pools, driven by a simulated GPU.

mod clock;
mod model;
mod queue_order;
mod simple;
mod world;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use world::{QUERIES, STREAMS, Step, World};

fn step() -> impl Strategy<Value = Step> {
    let (query, stream, submission) = (|| 0..QUERIES, || 0..STREAMS, || 0..8usize);
    // Most steps use one stream, so that many brackets are undisturbed enough to have an answer.
    let busy = move || prop_oneof![3 => 0..2usize, 1 => stream()];
    prop_oneof![
        60 => (busy(), query()).prop_map(|(stream, query)| Step::Begin { stream, query }),
        80 => (busy(), query()).prop_map(|(stream, query)| Step::End { stream, query }),
        100 => (busy(), 0..1000u64).prop_map(|(stream, samples)| Step::Draw { stream, samples }),
        4 => busy().prop_map(Step::Crowd),
        10 => busy().prop_map(Step::TogglePause),
        60 => stream().prop_map(Step::Finish),
        4 => stream().prop_map(Step::Abandon),
        3 => stream().prop_map(Step::Leak),
        4 => busy().prop_map(Step::Spoil),
        12 => query().prop_map(Step::Replace),
        50 => submission().prop_map(Step::Run),
        50 => submission().prop_map(Step::Map),
        5 => submission().prop_map(Step::Discard),
        5 => submission().prop_map(Step::FailMap),
        4 => Just(Step::Trim),
        1 => Just(Step::Lose),
    ]
}

proptest! {
    // `PROPTEST_CASES` asks for more.
    #![proptest_config(Config {
        cases: Config::default().cases.max(2000),
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn every_issue_ends_in_its_own_answer_or_an_error(
        steps in vec(step(), 1..120),
        stride in prop_oneof![3 => Just(1usize), 1 => 2..40usize],
    ) {
        let mut world = World::new();
        for (number, step) in steps.into_iter().enumerate() {
            world.take(step);
            // A read can itself settle a query, so not every sequence has one after each step.
            if number % stride == 0 {
                world.check_every_query();
            }
        }
        world.wind_down();
    }
}
