//! Adds counting to a shader, in naga's IR.

use naga::{
    AddressSpace, AtomicFunction, BinaryOperator, Binding, BuiltIn, Expression, Scalar,
    ShaderStage, Statement, StructMember, Type, TypeInner, VectorSize,
};

use super::shader::Stage;
use super::wrapper::{SPAN, Value, Wrapper};
use crate::internal::base::compat::convert;
use crate::internal::ledger::Channel;

/// A module whose only entry point counts, at `group`, the invocations that reach its end.
pub(super) fn with_counter(stage: &Stage, group: u32, early_tests: bool) -> naga::Module {
    let mut wrapper = Wrapper::of(stage, early_tests);
    let value = wrapper.call();
    let (counters, slot) = wrapper.counters(group);
    wrapper.add(counters, slot, 1);
    wrapper.finish(value)
}

/// A module whose only entry point counts every invocation in the statistics at `group`.
pub(super) fn with_statistics(stage: &Stage, group: u32, early_tests: bool) -> naga::Module {
    let mut wrapper = Wrapper::of(stage, early_tests);
    let entry = stage.entry_point();
    let (counters, slot) = wrapper.counters(group);
    let field = match entry.stage {
        ShaderStage::Vertex => Channel::VERTEX_RUNS,
        ShaderStage::Fragment => Channel::FRAGMENT_RUNS,
        _ => Channel::COMPUTE_RUNS,
    };
    let counter = wrapper.element(slot, Channel::STATISTICS as u32, field as u32);
    if entry.stage == ShaderStage::Compute && entry.workgroup_size_overrides.is_none() {
        // One invocation counts for its workgroup, so that the others do not wait for the counter.
        let index = wrapper.input(BuiltIn::LocalInvocationIndex, TypeInner::Scalar(Scalar::U32));
        let zero = wrapper.number(0);
        let is_first = wrapper.binary(BinaryOperator::Equal, index, zero);
        let size = entry.workgroup_size.iter().product();
        wrapper.only_if(is_first, |wrapper| wrapper.add(counters, counter, size));
    } else {
        wrapper.add(counters, counter, 1);
    }
    let value = wrapper.call();
    wrapper.finish(value)
}

/// A module whose only entry point also writes 1 to a lane of the colour attachment at `location`.
/// The counter bound at `group` names the lane and keeps its box. With none, the lane is the first.
pub(super) fn with_attachment(
    stage: &Stage,
    location: u32,
    group: Option<u32>,
    early_tests: bool,
) -> naga::Module {
    let mut wrapper = Wrapper::of(stage, early_tests);
    let result = wrapper.call();
    let mut outputs = Vec::new();
    let mut components = Vec::new();
    for (member, ty, binding) in stage.outputs() {
        // The pipeline has no target for this one.
        let unused = matches!(binding, Binding::Location { location: own, .. } if own == location);
        let Some(base) = result.filter(|_| !unused) else { continue };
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
    let arg = wrapper.binary(BinaryOperator::ShiftLeft, byte, shift);
    components.push(wrapper.emit(Expression::Math {
        fun: naga::MathFunction::Unpack4x8unorm,
        arg,
        arg1: None,
        arg2: None,
        arg3: None,
    }));
    let ty = wrapper.ty(TypeInner::Vector { size: VectorSize::Quad, scalar: Scalar::F32 });
    outputs.push((ty, Wrapper::color(location)));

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

/// A module whose only entry point gives the same position in every pipeline that has it. `None`
/// if this vertex shader does so already.
pub(super) fn with_invariant_position(stage: &Stage) -> Option<naga::Module> {
    const VARIANT: Option<Binding> = Some(Binding::BuiltIn(BuiltIn::Position { invariant: false }));
    const INVARIANT: Option<Binding> =
        Some(Binding::BuiltIn(BuiltIn::Position { invariant: true }));
    let mut module = stage.module().clone();
    let mut entry = module.entry_points.swap_remove(stage.index);
    let result = entry.function.result.as_mut()?;
    if result.binding == VARIANT {
        result.binding = INVARIANT;
    } else {
        let mut inner = module.types[result.ty].inner.clone();
        let TypeInner::Struct { members, .. } = &mut inner else { return None };
        members.iter_mut().find(|member| member.binding == VARIANT)?.binding = INVARIANT;
        // The arena refuses a type that it has already, so the name is one that WGSL cannot have.
        module.types.replace(result.ty, Type { name: Some("invariant output".into()), inner });
    }
    module.entry_points = vec![entry];
    module.doc_comments = None;
    naga::compact::compact(&mut module, naga::compact::KeepUnused::No);
    Some(module)
}

impl Wrapper {
    fn of(stage: &Stage, early_tests: bool) -> Self {
        let mut wrapper = Self::new(stage.module().clone(), stage.index);
        if early_tests {
            wrapper.entry.early_depth_test = Some(naga::EarlyDepthTest::Force);
        }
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

    /// `record * stride + offset`.
    fn element(&mut self, record: Value, stride: u32, offset: u32) -> Value {
        let [stride, offset] = [stride, offset].map(|number| self.number(number));
        let first = self.binary(BinaryOperator::Multiply, record, stride);
        self.binary(BinaryOperator::Add, first, offset)
    }

    /// Pointers to the words of `slot`, where each slot has `N`.
    fn words<const N: usize>(&mut self, counters: Value, slot: Value) -> [Value; N] {
        std::array::from_fn(|word| {
            let index = self.element(slot, N as u32, word as u32);
            self.emit(Expression::Access { base: counters, index })
        })
    }

    /// Adds to a 64-bit counter: `if atomicAdd(&low, n) > u32::MAX - n { atomicAdd(&high, 1) }`.
    fn add(&mut self, counters: Value, slot: Value, amount: u32) {
        let [low, high] = self.words(counters, slot);
        let [amount, most, one] = [amount, u32::MAX - amount, 1].map(|number| self.number(number));
        let before = self.atomic(low, AtomicFunction::Add, amount);
        let has_wrapped = self.binary(BinaryOperator::Greater, before, most);
        self.only_if(has_wrapped, |this| _ = this.atomic(high, AtomicFunction::Add, one));
    }

    /// Makes the lane's box hold this pixel, as `sum_counts.wgsl` lays it out. Returns the lane.
    fn widen_box(&mut self, group: u32) -> Value {
        let (counters, lane) = self.counters(group);
        let one = self.number(1);
        let vector = TypeInner::Vector { size: VectorSize::Quad, scalar: Scalar::F32 };
        let base = self.input(BuiltIn::Position { invariant: false }, vector);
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
            self.only_if(is_outside, |this| _ = this.atomic(pointer, AtomicFunction::Max, edge));
        }
        lane
    }

    /// Returns the value that the operation finds.
    fn atomic(&mut self, pointer: Value, fun: AtomicFunction, value: Value) -> Value {
        let ty = self.ty(TypeInner::Scalar(Scalar::U32));
        let before = self.append(Expression::AtomicResult { ty, comparison: false });
        self.push(Statement::Atomic { pointer, fun, value, result: Some(before) });
        before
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
}
