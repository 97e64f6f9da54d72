//! Adds counting to a fragment shader, in naga's IR.
//!
//! The entry point becomes a plain function. A new entry point calls it and then counts, so that
//! every `return` is covered and a `discard` skips the count.

use naga::{
    AddressSpace, AtomicFunction, BinaryOperator, Binding, BuiltIn, Expression, Handle, Literal,
    Scalar, Span, Statement, StructMember, Type, TypeInner, VectorSize,
};

use super::shader::Stage;
use crate::compat::convert;

type Value = Handle<Expression>;

const SPAN: Span = Span::UNDEFINED;

/// A module whose only entry point counts into the counter bound at `group`.
pub(super) fn with_counter(stage: &Stage, group: u32, early_tests: bool) -> naga::Module {
    let mut wrapper = Wrapper::new(stage, early_tests);
    let (counters, slot) = wrapper.counters(group);
    wrapper.add_one(counters, slot);
    wrapper.entry.function.result = stage.entry_point().function.result.clone();
    let value = wrapper.result;
    wrapper.finish(value)
}

/// A module whose only entry point also writes 1 to a lane of the colour attachment at `location`.
/// The counter bound at `group` names the lane and keeps its box. With none, the lane is the first.
pub(super) fn with_layer(
    stage: &Stage,
    location: u32,
    group: Option<u32>,
    early_tests: bool,
) -> naga::Module {
    let mut wrapper = Wrapper::new(stage, early_tests);
    let (mut outputs, mut components) = (Vec::new(), Vec::new());
    for (member, ty, binding) in stage.outputs() {
        // The pipeline has no target for this one.
        let unused = matches!(binding, Binding::Location { location: own, .. } if own == location);
        let Some(base) = wrapper.result.filter(|_| !unused) else { continue };
        outputs.push((ty, binding));
        components.push(
            member.map_or(base, |index| wrapper.emit(Expression::AccessIndex { base, index })),
        );
    }
    let lane = match group {
        Some(group) => wrapper.widen_box(group),
        None => wrapper.number(0),
    };
    // The lane's byte of a word is all ones, and unpacks to 1.
    let [byte, bits] = [0xFF, 8].map(|number| wrapper.number(number));
    let shift = wrapper.binary(BinaryOperator::Multiply, lane, bits);
    let (fun, arg) = (
        naga::MathFunction::Unpack4x8unorm,
        wrapper.binary(BinaryOperator::ShiftLeft, byte, shift),
    );
    components.push(wrapper.emit(Expression::Math {
        fun,
        arg,
        arg1: None,
        arg2: None,
        arg3: None,
    }));
    let ty = wrapper.ty(TypeInner::Vector { size: VectorSize::Quad, scalar: Scalar::F32 });
    outputs.push((
        ty,
        Binding::Location {
            location,
            interpolation: Some(naga::Interpolation::Perspective),
            sampling: None,
            blend_src: None,
            per_primitive: false,
        },
    ));

    /// No output is larger, or needs more alignment.
    const STRIDE: u32 = 16;
    let members: Vec<_> = (0..)
        .zip(outputs)
        .map(|(index, (ty, binding))| StructMember {
            name: Some(format!("output{index}")),
            ty,
            binding: Some(binding),
            offset: index * STRIDE,
        })
        .collect();
    let inner = TypeInner::Struct { span: members.len() as u32 * STRIDE, members };
    let ty = wrapper.module.types.insert(Type { name: Some("CountedOutput".into()), inner }, SPAN);
    wrapper.entry.function.result = Some(naga::FunctionResult { ty, binding: None });
    let value = wrapper.emit(Expression::Compose { ty, components });
    wrapper.finish(Some(value))
}

/// The new entry point, after its call of the old one.
struct Wrapper {
    module: naga::Module,
    entry: naga::EntryPoint,
    result: Option<Value>,
}

impl Wrapper {
    fn new(stage: &Stage, early_tests: bool) -> Self {
        let mut module = stage.module().clone();
        let mut entry = module.entry_points.swap_remove(stage.index);
        module.entry_points.clear();
        module.doc_comments = None;
        if early_tests {
            entry.early_depth_test = Some(naga::EarlyDepthTest::Force);
        }

        let mut inner = std::mem::take(&mut entry.function);
        entry.function.name = inner.name.replace("uncounted".into());
        entry.function.arguments = inner.arguments.clone();
        entry.function.diagnostic_filter_leaf = inner.diagnostic_filter_leaf;
        inner.arguments.iter_mut().for_each(|argument| argument.binding = None);
        let returns = inner.result.as_mut().map(|result| result.binding = None).is_some();
        let count = inner.arguments.len() as u32;
        let function = module.functions.append(inner, SPAN);

        let mut wrapper = Self { module, entry, result: None };
        let arguments =
            (0..count).map(|index| wrapper.append(Expression::FunctionArgument(index))).collect();
        wrapper.result = returns.then(|| wrapper.append(Expression::CallResult(function)));
        wrapper.push(Statement::Call { function, arguments, result: wrapper.result });
        wrapper
    }

    /// The words of the counters at `group`, and the number of the slot to count in.
    fn counters(&mut self, group: u32) -> (Value, Value) {
        let base = self.ty(TypeInner::Atomic(Scalar::U32));
        let access = naga::StorageAccess::LOAD | naga::StorageAccess::STORE;
        let words = TypeInner::Array { base, size: naga::ArraySize::Dynamic, stride: 4 };
        let counters = self.global("counters", AddressSpace::Storage { access }, [group, 0], words);
        let vector = TypeInner::Vector { size: VectorSize::Quad, scalar: Scalar::U32 };
        let slot = self.global("counter_slot", AddressSpace::Uniform, [group, 1], vector);
        let slot = self.emit(Expression::Load { pointer: slot });
        (counters, self.emit(Expression::AccessIndex { base: slot, index: 0 }))
    }

    /// Pointers to the words of `slot`, where each slot has `N`.
    fn words<const N: usize>(&mut self, counters: Value, slot: Value) -> [Value; N] {
        let stride = self.number(N as u32);
        let first = self.binary(BinaryOperator::Multiply, slot, stride);
        std::array::from_fn(|word| {
            let word = self.number(word as u32);
            let index = self.binary(BinaryOperator::Add, first, word);
            self.emit(Expression::Access { base: counters, index })
        })
    }

    /// Adds 1 to a 64-bit counter: `if atomicAdd(&low, 1) == u32::MAX { atomicAdd(&high, 1) }`.
    fn add_one(&mut self, counters: Value, slot: Value) {
        let ([low, high], [one, last]) =
            (self.words(counters, slot), [1, u32::MAX].map(|n| self.number(n)));
        let (add, before) = self.atomic(low, AtomicFunction::Add, one);
        self.push(add);
        let has_wrapped = self.binary(BinaryOperator::Equal, before, last);
        self.atomic_if(has_wrapped, high, AtomicFunction::Add, one);
    }

    /// Makes the lane's box hold this pixel, as `sum_layers.wgsl` lays it out. Returns the lane.
    fn widen_box(&mut self, group: u32) -> Value {
        let ((counters, lane), base, one) = (self.counters(group), self.position(), self.number(1));
        let [x, y] = [0, 1].map(|index| {
            let expr = self.emit(Expression::AccessIndex { base, index });
            self.emit(convert(expr, Scalar::U32))
        });
        let op = naga::UnaryOperator::BitwiseNot;
        let starts = [x, y].map(|expr| self.emit(Expression::Unary { op, expr }));
        let ends = [x, y].map(|start| self.binary(BinaryOperator::Add, start, one));
        let edges = self.words::<4>(counters, lane);
        for (pointer, edge) in edges.into_iter().zip([starts, ends].concat()) {
            // Few fragments move an edge, and loads do not wait for each other as writes do.
            let known = self.emit(Expression::Load { pointer });
            let is_outside = self.binary(BinaryOperator::Greater, edge, known);
            self.atomic_if(is_outside, pointer, AtomicFunction::Max, edge);
        }
        lane
    }

    /// The shader's own input of its position, or else a new one.
    fn position(&mut self) -> Value {
        let is_position = |binding: &Option<_>| {
            matches!(binding, Some(Binding::BuiltIn(BuiltIn::Position { .. })))
        };
        let arguments = &self.entry.function.arguments;
        let found = (0..).zip(arguments).find_map(|(number, argument)| {
            match &self.module.types[argument.ty].inner {
                TypeInner::Struct { members, .. } => Some((
                    number,
                    Some(members.iter().position(|member| is_position(&member.binding))? as u32),
                )),
                _ => is_position(&argument.binding).then_some((number, None)),
            }
        });
        let (number, member) = found.unwrap_or((arguments.len() as u32, None));
        if found.is_none() {
            let ty = self.ty(TypeInner::Vector { size: VectorSize::Quad, scalar: Scalar::F32 });
            let binding = Some(Binding::BuiltIn(BuiltIn::Position { invariant: false }));
            let name = Some("counted_position".into());
            self.entry.function.arguments.push(naga::FunctionArgument { name, ty, binding });
        }
        let base = self.append(Expression::FunctionArgument(number));
        member.map_or(base, |index| self.emit(Expression::AccessIndex { base, index }))
    }

    /// An atomic operation that is not yet in the body, and the value that it finds.
    fn atomic(&mut self, pointer: Value, fun: AtomicFunction, value: Value) -> (Statement, Value) {
        let ty = self.ty(TypeInner::Scalar(Scalar::U32));
        let before = self.append(Expression::AtomicResult { ty, comparison: false });
        (Statement::Atomic { pointer, fun, value, result: Some(before) }, before)
    }

    fn atomic_if(&mut self, condition: Value, pointer: Value, fun: AtomicFunction, value: Value) {
        let accept = naga::Block::from_vec(vec![self.atomic(pointer, fun, value).0]);
        self.push(Statement::If { condition, accept, reject: naga::Block::new() });
    }

    fn number(&mut self, value: u32) -> Value {
        self.append(Expression::Literal(Literal::U32(value)))
    }

    fn finish(mut self, value: Option<Value>) -> naga::Module {
        self.push(Statement::Return { value });
        self.module.entry_points.push(self.entry);
        // What only other entry points used has no place in the layout, and HLSL needs one for all.
        naga::compact::compact(&mut self.module, naga::compact::KeepUnused::No);
        self.module
    }

    fn global(
        &mut self,
        name: &str,
        space: AddressSpace,
        [group, binding]: [u32; 2],
        inner: TypeInner,
    ) -> Value {
        let variable = naga::GlobalVariable {
            name: Some(name.into()),
            space,
            binding: Some(naga::ResourceBinding { group, binding }),
            ty: self.ty(inner),
            init: None,
            memory_decorations: naga::MemoryDecorations::empty(),
        };
        let variable = self.module.global_variables.append(variable, SPAN);
        self.append(Expression::GlobalVariable(variable))
    }

    fn ty(&mut self, inner: TypeInner) -> Handle<Type> {
        self.module.types.insert(Type { name: None, inner }, SPAN)
    }

    fn binary(&mut self, op: BinaryOperator, left: Value, right: Value) -> Value {
        self.emit(Expression::Binary { op, left, right })
    }

    /// Adds an expression that is evaluated at this point of the body.
    fn emit(&mut self, expression: Expression) -> Value {
        let handle = self.append(expression);
        self.push(Statement::Emit(naga::Range::new_from_bounds(handle, handle)));
        handle
    }

    /// Adds an expression that needs no evaluation.
    fn append(&mut self, expression: Expression) -> Value {
        self.entry.function.expressions.append(expression, SPAN)
    }

    fn push(&mut self, statement: Statement) {
        self.entry.function.body.push(statement, SPAN);
    }
}
