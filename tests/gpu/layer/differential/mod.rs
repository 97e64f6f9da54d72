//! Random plain-wgpu programs give the same pixels, buffers, query results and errors without the
//! layer, through it, and through it while they are measured.

mod machine;
mod program;

use machine::{Hooks, Machine, Outcome};
use program::{Command, Program};
use wgpu_query::profile::Profiler;

use crate::support::*;

#[derive(Clone, Copy, Debug)]
enum Measuring {
    Nothing,
    Samples,
    Visibility,
    Statistics,
    Timings,
    /// Queries begin and end, and timestamps are taken, between the program's calls.
    InsidePasses,
    /// Every draw is predicated, on a value that lets it run.
    Predicate,
    EveryPassTimed,
}

struct NoHooks;

impl Hooks for NoHooks {}

struct InGaps {
    samples: Query<Occlusion>,
    shows: Query<BinaryOcclusion>,
    statistics: Option<Query<PipelineStatistics>>,
    timestamp: Query<Timestamp>,
}

impl Hooks for InGaps {
    /// Some are refused, in a pass that cannot be split. That must not show either.
    fn in_gap(&mut self, pass: &mut wgpu::RenderPass<'_>, choice: u8) {
        _ = match (choice % 8, &self.statistics) {
            (0 | 1, _) => pass.begin(&self.samples),
            (2, _) => pass.end(&self.samples),
            (3, _) => pass.begin(&self.shows),
            (4, _) => pass.end(&self.shows),
            (5, Some(statistics)) => pass.begin(statistics),
            (6, Some(statistics)) => pass.end(statistics),
            _ => pass.end(&self.timestamp),
        };
    }
}

struct Predicated(wgpu::Buffer);

impl Hooks for Predicated {
    fn before_command(&mut self, encoder: &mut wgpu::CommandEncoder, command: &Command) {
        match command {
            // wgpu checks an indirect dispatch with a shader, which a statistics query counts.
            Command::Compute(_, Some(_)) => encoder.clear_predication(),
            _ => encoder.set_predication(&self.0, 0, PredicationOp::SkipIfZero).unwrap(),
        }
    }
}

/// Runs the program inside one query on the queue.
fn inside<K: Bracket>(
    machine: &Machine,
    program: &Program,
) -> Result<(Outcome, Result<K::Answer>)> {
    let (query, queue) = (machine.rig.create::<K>()?, machine.rig.queue());
    let outcome = machine.run(program, &mut NoHooks, |work| {
        queue.begin(&query).unwrap();
        work();
        queue.end(&query).unwrap();
    })?;
    Ok((outcome, query.wait(LONG)))
}

/// Also gives the count of samples, if that was measured.
fn run(
    machine: &Machine,
    program: &Program,
    how: Measuring,
) -> Result<(Outcome, Option<Result<u64>>)> {
    let rig = &machine.rig;
    let with = |hooks: &mut dyn Hooks| machine.run(program, hooks, |work| work());
    let outcome = match how {
        Measuring::Samples => {
            let (outcome, samples) = inside::<Occlusion>(machine, program)?;
            return Ok((outcome, Some(samples)));
        }
        Measuring::Visibility => inside::<BinaryOcclusion>(machine, program)?.0,
        Measuring::Statistics if rig.supports::<PipelineStatistics>() => {
            inside::<PipelineStatistics>(machine, program)?.0
        }
        Measuring::Timings => inside::<PipelineTimings>(machine, program)?.0,
        Measuring::InsidePasses => with(&mut InGaps {
            samples: rig.create()?,
            shows: rig.create()?,
            statistics: rig.create().ok(),
            timestamp: rig.create()?,
        })?,
        Measuring::Predicate => match with(&mut Predicated(rig.marked(1)))? {
            // A predicated draw is an indirect one, and wgpu's errors call it so.
            Outcome::Error(error) => {
                Outcome::Error(error.replace("kind: DrawIndirect", "kind: Draw"))
            }
            ran => ran,
        },
        Measuring::EveryPassTimed => {
            let profiler = Profiler::new(rig.engine());
            profiler.time_passes()?;
            with(&mut NoHooks)?
        }
        Measuring::Nothing | Measuring::Statistics => with(&mut NoHooks)?,
    };
    Ok((outcome, None))
}

/// Names the first thing that differs, as pixels would fill the screen.
fn difference(expected: &Outcome, actual: &Outcome) -> String {
    match (expected, actual) {
        (Outcome::Ran { pixels, .. }, Outcome::Ran { pixels: others, .. }) if pixels != others => {
            let differ = pixels.chunks(4).zip(others.chunks(4)).filter(|(one, other)| one != other);
            format!("{} pixels differ", differ.count())
        }
        _ => [expected, actual]
            .map(|outcome| match outcome {
                Outcome::Error(error) => error.clone(),
                Outcome::Ran { total, occlusion, statistics, .. } => {
                    format!("{total:?} {occlusion:?} {statistics:?}")
                }
            })
            .join("\nbecame\n"),
    }
}

/// `PROGRAMS=2000` runs more, and `FIRST_SEED` starts elsewhere.
#[test]
fn a_random_program_cannot_tell_that_it_is_wrapped_or_measured() {
    use Measuring::*;
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = number("FIRST_SEED", 0);
    let seeds = first..first + number("PROGRAMS", 40);
    on_each_adapter(|adapter| {
        let useful = features(adapter);
        let splitting = useful
            - wgpu::Features::TIMESTAMP_QUERY_INSIDE_PASSES
            - wgpu::Features::TIMESTAMP_QUERY_INSIDE_ENCODERS;
        let in_shaders = Options::new().counting(Counting::Shader);
        let open = |setup: Setup| Rig::open(&setup, adapter).map(Machine::new);
        let real = open(Profile::Full.setup().features(useful))?;
        let wrapped = [
            open(Profile::Full.setup().features(useful).layer())?,
            open(Profile::Full.setup().features(splitting).options(in_shaders).layer())?,
        ];
        let (mut mistakes, mut counted) = (0, 0);
        for seed in seeds.clone() {
            let program = Program::new(seed);
            let (expected, _) = run(&real, &program, Nothing)?;
            mistakes += u64::from(matches!(expected, Outcome::Error(_)));
            let mut counts = Vec::new();
            let ways = [
                Nothing,
                Samples,
                Visibility,
                Statistics,
                Timings,
                InsidePasses,
                Predicate,
                EveryPassTimed,
            ];
            for (number, how) in (seed..).zip(ways) {
                // Each way takes the two devices in turn. Samples are compared between them.
                let both = matches!(how, Samples | InsidePasses);
                for machine in
                    if both { &wrapped[..] } else { &wrapped[number as usize % 2..][..1] }
                {
                    let (actual, samples) = run(machine, &program, how)?;
                    let capabilities = machine.rig.engine().capabilities();
                    assert!(
                        actual == expected,
                        "seed {seed}, {how:?}, {capabilities:?}: {}\n{program:?}",
                        difference(&expected, &actual)
                    );
                    counts.extend(samples.and_then(Result::ok));
                }
            }
            if let (Outcome::Ran { .. }, &[one, other]) = (&expected, &counts[..]) {
                assert_eq!(one, other, "seed {seed}: the ways of counting disagree on {program:?}");
                counted += 1;
            }
        }
        let programs = seeds.end - seeds.start;
        println!("{programs} programs: {mistakes} with a mistake, {counted} counted both ways");
        assert!(programs < 40 || mistakes >= programs / 10 && counted >= programs / 2);
        Ok(())
    });
}
