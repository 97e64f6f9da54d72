//! Random fragment shaders, which discard and store from anywhere in their control flow.

use proptest::collection::vec;
use proptest::prelude::*;

#[derive(Clone, Copy, Debug)]
pub enum Selector {
    /// One of the uniform's four numbers, each of which is its own index.
    Uniform(u32),
    /// A number below 4 that differs from pixel to pixel.
    Varying(u32),
}

#[derive(Clone, Debug)]
pub enum Statement {
    Discard,
    /// Sets this bit of the pixel's word in a storage buffer.
    Store(u32),
    /// These three leave only if the selector is 1, as what follows would otherwise be dead.
    Return(Selector),
    Break(Selector),
    Continue(Selector),
    If(Selector, Vec<Statement>, Vec<Statement>),
    Switch(Selector, Vec<Statement>, Vec<Statement>),
    Loop(Vec<Statement>),
    Call(Vec<Statement>),
}

fn selector() -> impl Strategy<Value = Selector> {
    prop_oneof![(0..4u32).prop_map(Selector::Uniform), (1..4u32).prop_map(Selector::Varying)]
}

pub fn statements() -> impl Strategy<Value = Vec<Statement>> {
    let simple = prop_oneof![
        4 => Just(Statement::Discard),
        1 => (0..32u32).prop_map(Statement::Store),
        1 => selector().prop_map(Statement::Return),
        1 => selector().prop_map(Statement::Break),
        1 => selector().prop_map(Statement::Continue),
    ];
    let nest = |inner: BoxedStrategy<Statement>| {
        let block = |least| vec(inner.clone(), least..3);
        let branches = || (selector(), block(1), vec(inner.clone(), 0..2));
        prop_oneof![
            3 => branches().prop_map(|(on, accept, reject)| Statement::If(on, accept, reject)),
            1 => branches().prop_map(|(on, case, other)| Statement::Switch(on, case, other)),
            1 => block(1).prop_map(Statement::Loop),
            1 => block(1).prop_map(Statement::Call),
        ]
    };
    vec(nest(simple.prop_recursive(2, 6, 2, nest).boxed()), 1..3)
}

/// `states.wgsl`, with these statements in its entry point `generated`.
pub fn wgsl(statements: &[Statement]) -> String {
    let mut functions = Vec::new();
    let place = Place { returned: "colors", is_in_loop: false };
    let body = block(statements, place, &mut functions);
    let template = include_str!("../../../../shaders/tests/states.wgsl");
    template.replace("// STATEMENTS", &body) + &functions.concat()
}

#[derive(Clone, Copy)]
struct Place {
    returned: &'static str,
    is_in_loop: bool,
}

fn block(statements: &[Statement], place: Place, functions: &mut Vec<String>) -> String {
    let mut text = String::new();
    for statement in statements {
        text += &match statement {
            Statement::Discard => "discard;".into(),
            Statement::Store(bit) => format!("mark(pixel, {bit}u);"),
            Statement::Break(on) if place.is_in_loop => format!("if {on} == 1u {{ break; }}"),
            Statement::Continue(on) if place.is_in_loop => format!("if {on} == 1u {{ continue; }}"),
            Statement::Return(on) | Statement::Break(on) | Statement::Continue(on) => {
                format!("if {on} == 1u {{ return {}; }}", place.returned)
            }
            Statement::If(on, accept, reject) => {
                let [accept, reject] = [accept, reject].map(|own| block(own, place, functions));
                format!("if {on} == 1u {{\n{accept}}} else {{\n{reject}}}")
            }
            Statement::Switch(on, case, other) => {
                let [case, other] = [case, other].map(|own| block(own, place, functions));
                // FXC rejects what naga writes for a case that ends in `discard`, unless it is a block.
                format!("switch {on} {{\ncase 2u {{{{\n{case}}}}}\ndefault {{{{\n{other}}}}}\n}}")
            }
            Statement::Loop(body) => {
                let body = block(body, Place { is_in_loop: true, ..place }, functions);
                format!("for (var turn = 0u; turn < switches.z; turn++) {{\n{body}}}")
            }
            Statement::Call(body) => {
                let body = block(body, Place { returned: "", is_in_loop: false }, functions);
                let name = format!("helper{}", functions.len());
                functions.push(format!("fn {name}(pixel: vec2u) {{\n{body}}}\n"));
                format!("{name}(pixel);")
            }
        };
        text.push('\n');
        // Nothing that follows in the block would run.
        if matches!(statement, Statement::Discard) {
            break;
        }
    }
    text
}

impl std::fmt::Display for Selector {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Uniform(index) => write!(formatter, "switches[{index}]"),
            Self::Varying(step) => write!(formatter, "(pixel.x / {step}u + pixel.y) % 4u"),
        }
    }
}
