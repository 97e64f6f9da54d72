//! Adds counting to a fragment shader, in naga's IR.
//!
//! The entry point becomes a plain function. A new entry point calls it and then counts, so that
//! every `return` is covered and a `discard` skips the count.

use naga::{
    AddressSpace, Binding, Expression, Handle, Literal, Scalar, Span, Statement, StructMember,
    Type, TypeInner,
};

use super::shader::Stage;

const SPAN: Span = Span::UNDEFINED;

/// A module whose only entry point counts into the counter bound at `group`.
pub(super) fn with_counter(stage: &Stage, group: u32, early_tests: bool) -> naga::Module {
    let mut wrapper = Wrapper::new(stage);
    wrapper.add_one(group);
    wrapper.entry.function.result = stage.entry_point().function.result.clone();
    if early_tests {
        wrapper.entry.early_depth_test = Some(naga::EarlyDepthTest::Force);
    }
    let value = wrapper.result;
    wrapper.finish(value)
}

/// A module whose only entry point also writes 1 to the colour attachment at `location`.
pub(super) fn with_layer(stage: &Stage, location: u32) -> naga::Module {
    let mut wrapper = Wrapper::new(stage);
    let (mut outputs, mut components) = (Vec::new(), Vec::new());
    for (member, ty, binding) in stage.outputs() {
        // The pipeline has no target for these, and one of them could clash with ours.
        let unused = matches!(binding, Binding::Location { location: own, .. } if own >= location);
        let Some(base) = wrapper.result.filter(|_| !unused) else { continue };
        outputs.push((ty, binding));
        components.push(
            member.map_or(base, |index| wrapper.emit(Expression::AccessIndex { base, index })),
        );
    }
    let size = naga::VectorSize::Quad;
    let one = wrapper.append(Expression::Literal(Literal::F32(1.0)));
    components.push(wrapper.emit(Expression::Splat { size, value: one }));
    outputs.push((
        wrapper.ty(TypeInner::Vector { size, scalar: Scalar::F32 }),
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
    result: Option<Handle<Expression>>,
}

impl Wrapper {
    fn new(stage: &Stage) -> Self {
        let mut module = stage.module().clone();
        let mut entry = module.entry_points.swap_remove(stage.index);
        module.entry_points.clear();
        module.doc_comments = None;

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

    /// Adds 1 to a 64-bit counter: `if atomicAdd(&low, 1) == u32::MAX { atomicAdd(&high, 1) }`.
    fn add_one(&mut self, group: u32) {
        let word = self.ty(TypeInner::Scalar(Scalar::U32));
        let base = self.ty(TypeInner::Atomic(Scalar::U32));
        let access = naga::StorageAccess::LOAD | naga::StorageAccess::STORE;
        let words = TypeInner::Array { base, size: naga::ArraySize::Dynamic, stride: 4 };
        let counters = self.global("counters", AddressSpace::Storage { access }, [group, 0], words);
        let vector = TypeInner::Vector { size: naga::VectorSize::Quad, scalar: Scalar::U32 };
        let slot = self.global("counter_slot", AddressSpace::Uniform, [group, 1], vector);

        let [one, last] =
            [1, u32::MAX].map(|value| self.append(Expression::Literal(Literal::U32(value))));
        let slot = self.emit(Expression::Load { pointer: slot });
        let slot = self.emit(Expression::AccessIndex { base: slot, index: 0 });
        let low = self.binary(naga::BinaryOperator::Add, slot, slot);
        let high = self.binary(naga::BinaryOperator::Add, low, one);
        let [low, high] =
            [low, high].map(|index| self.emit(Expression::Access { base: counters, index }));

        let add = |pointer, result| Statement::Atomic {
            pointer,
            fun: naga::AtomicFunction::Add,
            value: one,
            result,
        };
        let [before, ignored] =
            [(); 2].map(|()| self.append(Expression::AtomicResult { ty: word, comparison: false }));
        self.push(add(low, Some(before)));
        let condition = self.binary(naga::BinaryOperator::Equal, before, last);
        let accept = naga::Block::from_vec(vec![add(high, Some(ignored))]);
        self.push(Statement::If { condition, accept, reject: naga::Block::new() });
    }

    fn finish(mut self, value: Option<Handle<Expression>>) -> naga::Module {
        self.push(Statement::Return { value });
        self.module.entry_points.push(self.entry);
        self.module
    }

    fn global(
        &mut self,
        name: &str,
        space: AddressSpace,
        [group, binding]: [u32; 2],
        inner: TypeInner,
    ) -> Handle<Expression> {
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

    fn binary(
        &mut self,
        op: naga::BinaryOperator,
        left: Handle<Expression>,
        right: Handle<Expression>,
    ) -> Handle<Expression> {
        self.emit(Expression::Binary { op, left, right })
    }

    /// Adds an expression that is evaluated at this point of the body.
    fn emit(&mut self, expression: Expression) -> Handle<Expression> {
        let handle = self.append(expression);
        self.push(Statement::Emit(naga::Range::new_from_bounds(handle, handle)));
        handle
    }

    /// Adds an expression that needs no evaluation.
    fn append(&mut self, expression: Expression) -> Handle<Expression> {
        self.entry.function.expressions.append(expression, SPAN)
    }

    fn push(&mut self, statement: Statement) {
        self.entry.function.body.push(statement, SPAN);
    }
}
