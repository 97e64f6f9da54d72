//! What Tracy's client sends for the profiler's frames. This reads protocol 83, of Tracy 0.15.

use std::fs;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::{Duration, Instant};

use tracy_client::{Client, GpuContextType};
use wgpu_query::profile::{Measure, Profiler};

use crate::profiler::timeline::{only_frame, record_scene, run};
use crate::support::*;

/// The port that this process listens on. It must be its only socket for TCP or UDP, on loopback.
fn own_port() -> u16 {
    let start = Instant::now();
    loop {
        let links = fs::read_dir("/proc/self/fd").unwrap().flatten();
        let links: Vec<_> = links.filter_map(|link| fs::read_link(link.path()).ok()).collect();
        let tables = ["tcp", "tcp6", "udp", "udp6"]
            .map(|table| fs::read_to_string(format!("/proc/self/net/{table}")).unwrap_or_default());
        let rows = tables.iter().flat_map(|table| table.lines());
        let rows = rows.map(|row| row.split_whitespace().collect::<Vec<_>>());
        let is_own = |row: &Vec<_>| links.contains(&format!("socket:[{}]", row[9]).into());
        if let [row, others @ ..] = &rows.filter(is_own).collect::<Vec<_>>()[..] {
            let (address, port) = row[1].split_once(':').unwrap();
            assert_eq!((address, others.len()), ("0100007F", 0), "the client is not kept local");
            return u16::from_str_radix(port, 16).unwrap();
        }
        assert!(start.elapsed() < Duration::from_secs(10), "Tracy's client is not enabled");
        std::thread::yield_now();
    }
}

/// A GPU time that only this test gives, so that its events can be found among the client's own.
const MARK: i64 = 0x0123_4567_89AB_CDEF;

/// Leaves an event that has the time on Tracy's clock.
fn mark(number: i64) {
    Client::start().new_gpu_context(None, GpuContextType::Vulkan, MARK + number, 1.0).unwrap();
}

fn find_mark(bytes: &[u8], number: i64) -> Option<usize> {
    Some(bytes.windows(8).position(|word| word == (MARK + number).to_le_bytes())? - 9)
}

/// A connection to the client, and all that it has sent.
struct Capture {
    socket: TcpStream,
    /// The nanoseconds in a tick of Tracy's clock.
    period: f64,
    events: Vec<u8>,
}

impl Capture {
    fn connect() -> std::io::Result<Self> {
        let mut socket = TcpStream::connect((Ipv4Addr::LOCALHOST, own_port()))?;
        socket.set_read_timeout(Some(LONG))?;
        socket.write_all(&[&b"TracyPrf"[..], &83u32.to_le_bytes()].concat())?;
        let mut capture = Self { socket, period: 0.0, events: Vec::new() };
        assert_eq!(capture.read(1)?, [1], "the client speaks another protocol");
        capture.period = bytemuck::pod_read_unaligned(&capture.read(1170)?[..8]);
        Ok(capture)
    }

    fn read(&mut self, count: usize) -> std::io::Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        self.socket.read_exact(&mut bytes).map(|()| bytes)
    }

    /// Reads events until `find` finds something in them.
    fn until<T>(&mut self, find: impl Fn(&[u8]) -> Option<T>) -> std::io::Result<T> {
        loop {
            if let Some(found) = find(&self.events) {
                return Ok(found);
            }
            let length = u32::from_le_bytes(self.read(4)?.try_into().unwrap());
            let block = self.read(length as usize)?;
            let block = lz4_flex::block::decompress_with_dict(&block, 1 << 18, &self.events);
            self.events.extend(block.unwrap());
        }
    }

    /// The name of the plot that has a point at `value`.
    fn plot_with(&mut self, value: f64) -> std::io::Result<String> {
        const POINT: u8 = 57;
        const ASK_NAME: u8 = 4;
        const NAME: u8 = 121;
        let plot = self.until(|events| {
            let is_it = |event: &&[u8]| event[0] == POINT && event[17..] == value.to_le_bytes();
            Some(events.windows(25).find(is_it)?[1..9].to_vec())
        })?;
        self.socket.write_all(&[&[ASK_NAME][..], &plot, &[0; 4]].concat())?;
        self.until(|events| {
            let at = events.windows(9).position(|event| event[0] == NAME && event[1..] == plot)?;
            let length = bytemuck::pod_read_unaligned::<u16>(&events[at + 9..][..2]);
            Some(String::from_utf8_lossy(&events[at + 11..][..length.into()]).into())
        })
    }
}

/// Times are nanoseconds on Tracy's clock.
#[derive(Debug, Default)]
struct Timeline {
    marks: Vec<f64>,
    contexts: Vec<String>,
    /// Name, depth, and the times of its ends.
    zones: Vec<(String, usize, Vec<f64>)>,
}

fn decode(period: f64, mut bytes: &[u8]) -> Timeline {
    let (mut timeline, mut text) = (Timeline::default(), String::new());
    let (mut open, mut awaited, mut gpu_time, mut offset) = (Vec::new(), None, 0, f64::NAN);
    let word = |bytes: &[u8]| bytemuck::pod_read_unaligned::<i64>(&bytes[..8]);
    let short = |bytes: &[u8]| bytemuck::pod_read_unaligned::<u16>(&bytes[..2]);
    while let [kind, body @ ..] = bytes {
        let length = match kind {
            // A new context, or a new time for one.
            95 | 77 => {
                let (cpu, gpu) = if *kind == 95 { (0, 8) } else { (8, 0) };
                let (cpu, gpu) = (word(&body[cpu..]) as f64 * period, word(&body[gpu..]));
                if gpu >= MARK {
                    timeline.marks.push(cpu)
                } else {
                    offset = cpu - gpu as f64
                }
                if *kind == 95 { 27 } else { 17 }
            }
            // A string, and its use as a context's name.
            114 => {
                text = String::from_utf8_lossy(&body[1..][..body[0].into()]).into();
                1 + text.len()
            }
            61 => {
                timeline.contexts.push(text.clone());
                1
            }
            // A source location, which ends with the zone's name.
            122 => {
                let location = &body[10..][..short(&body[8..]).into()];
                text = String::from_utf8_lossy(location.rsplit(|&b| b == 0).next().unwrap()).into();
                10 + location.len()
            }
            // The begin and the end of a zone, and the time of either.
            52 => {
                awaited = Some((short(&body[12..]), timeline.zones.len()));
                timeline.zones.push((text.clone(), open.len(), Vec::new()));
                open.push(timeline.zones.len() - 1);
                15
            }
            54 => {
                awaited = Some((short(&body[12..]), open.pop().unwrap()));
                15
            }
            60 => {
                let ((query, zone), step) = (awaited.take().unwrap(), word(body));
                assert!(query == short(&body[8..]) && step >= 0);
                gpu_time += step;
                timeline.zones[zone].2.push(gpu_time as f64 + offset);
                11
            }
            _ => panic!("an event of kind {kind}"),
        };
        bytes = &body[length..];
    }
    timeline
}

#[test]
#[ignore = "needs the features tracy-client/enable and tracy-client/only-localhost, as in .ci/run"]
fn tracy_gets_nested_gpu_zones_on_its_own_clock_and_plots() -> TestResult {
    let rig = Rig::open(&Profile::Full.setup(), &testing::adapters()?[0])?;
    let profiler = Profiler::new(rig.engine());
    mark(0);
    profiler.send_to_tracy(Client::start())?;
    profiler.send_to_tracy(Client::start())?;
    profiler.calibrate()?;
    let commands = record_scene(&rig, &profiler)?;
    let long = rig.record(|recorder| {
        drop(profiler.scope(&"é".repeat(40_000), recorder));
        Ok(())
    })?;
    mark(1);
    run(&rig, commands);
    mark(2);
    run(&rig, long);
    profiler.end_frame();
    let frame = only_frame(rig.device(), &profiler);
    mark(3);

    let camera = profiler.group("camera");
    for samples in [1200, 34] {
        rig.submit_pass(|pass| {
            rig.draw(&mut profiler.scope_with("walls", Measure::SAMPLES, pass), samples)
        })?;
    }
    drop(camera);
    profiler.end_frame();
    only_frame(rig.device(), &profiler);

    let mut capture = Capture::connect()?;
    let ours = capture.until(|events| Some(find_mark(events, 0)?..find_mark(events, 3)?))?;
    let Timeline { marks, contexts, zones } = decode(capture.period, &capture.events[ours]);
    assert_eq!(capture.plot_with(1234.0)?, "camera / walls: samples");
    assert_eq!(contexts, ["wgpu"]);
    let shape: Vec<_> = zones.iter().map(|(name, depth, _)| (&**name, *depth)).collect();
    assert_eq!(shape, [("frame", 0), ("sky", 1), ("city", 1), ("smoke", 2), (&"é".repeat(512), 0)]);
    for ((.., ends), scope) in zones.iter().zip(frame.scopes()) {
        assert!((ends[1] - ends[0] - scope.duration().unwrap().as_nanos() as f64).abs() < 2.0);
    }
    // Tracy measures its own clock's rate only roughly.
    let error = frame.clock_error().unwrap().as_nanos() as f64 + (marks[2] - marks[0]) / 100.0;
    assert!(marks[1] <= zones[0].2[0] + error && zones[0].2[1] <= marks[2] + error);
    Ok(())
}
