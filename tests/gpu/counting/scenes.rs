//! The scene scripts, played by the code of the `replay` example.

#[path = "../../../examples/replay/player.rs"]
mod player;
#[path = "../../../examples/replay/script.rs"]
pub mod script;

use std::path::Path;

use crate::support::*;
use player::{Player, Score};

fn play(rig: &Rig, text: &[u8]) -> Result<Score, script::Fault> {
    let mut score = Score::default();
    Player::new(rig.engine()).expect("a player is made").play(&script::parse(text)?, &mut score)?;
    Ok(score)
}

#[test]
fn every_scene_is_right() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scenes");
    let paths: Vec<_> =
        std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(paths.len(), 23);
    on(&[Profile::Full, Profile::Bare, Profile::Dx12].map(Profile::setup), |rig| {
        let mut player = Player::new(rig.engine())?;
        for path in &paths {
            let text = std::fs::read_to_string(path)?;
            let mut score = Score::default();
            player.play(&script::parse(text.as_bytes())?, &mut score)?;
            assert_eq!(score.wrong, [], "{}", path.display());
            assert_eq!(score.right, text.lines().filter(|line| line.starts_with("wait")).count());
        }
        Ok(())
    });
}

#[test]
fn a_script_reads_the_same_however_it_was_saved() {
    let plain = include_str!("../../scenes/basics.scene").replace("\r\n", "\n");
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{plain}").encode_utf16().flat_map(unit).collect()
    };
    let variants: [Vec<u8>; 7] = [
        format!("\u{feff}{plain}").into(),
        plain.replace('\n', "\r\n").into(),
        plain.replace('\n', "\r").into(),
        plain.replace(' ', " \t").into(),
        plain.to_uppercase().into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ];
    let expected = script::parse(plain.as_bytes()).unwrap();
    for variant in variants {
        assert_eq!(script::parse(&variant).unwrap(), expected);
    }
}

#[test]
fn a_bad_script_is_an_error_at_its_line() {
    let cases = [
        ("paint it", "unknown command"),
        ("rect 0 0 4 4", "expected a depth"),
        ("rect 0 0 -4 4 0.5", "a width"),
        ("rect 0 0 4 4 nan", "from 0 to 1"),
        ("rect 0 0 4 4 0.5 xx", "`xN`"),
        ("flush now", "unexpected"),
        ("query z timestamp", "`occlusion` or `event`"),
        ("query q event", "already a query"),
        ("begin nobody", "no query named"),
        ("begin e", "takes only an end"),
        ("use b", "no target named"),
        ("target b 0 8 1", "cannot create a target"),
        ("target b 8 8 3", "cannot create a target"),
        ("target b 4000000000 8 1", "cannot create a target"),
        ("version 2", "format version 2"),
    ];
    on_full_devices(|rig| {
        for (line, cause) in cases {
            let text = format!(
                "version 1\ntarget a 8 8 1\nquery q occlusion\nquery e event # a fence\n\n{line}\n"
            );
            let fault = play(rig, text.as_bytes()).expect_err(line);
            assert!(fault.line == 6 && fault.message.contains(cause), "{line}: {fault}");
        }
        assert!(play(rig, b"rect 0 0 1 1 0").unwrap_err().message.contains("no target"));
        assert!(play(rig, b"# nothing").unwrap_err().message.contains("no commands"));
        Ok(())
    });
}

#[test]
fn a_wrong_answer_is_named_by_its_line() {
    on_full_devices(|rig| {
        let text = "target a 8 8 1\nquery q occlusion\nwait q 0\nbegin q\nrect -4 6 999 999 0.5\nend q\nwait q 16\nwait q 17";
        let score = play(rig, text.as_bytes())?;
        let wrong: Vec<_> = score.wrong.iter().map(ToString::to_string).collect();
        assert_eq!(
            wrong,
            [
                "3: query q: expected 0, got nothing, because it was never ended",
                "8: query q: expected 17, got 16"
            ]
        );
        assert_eq!(score.right, 1);
        Ok(())
    });
}
