//! Leaves part of a shader's work out, in naga's IR.
//!
//! Nothing is deleted. The values that are to be kept are added to a sum, which becomes the only
//! output, and the driver's compiler drops what that does not need. So every address, branch and
//! loop that remains has its true values, and a variant ends whenever the shader does.

use naga::valid::FunctionInfo;
use naga::{
    AddressSpace, Arena, BinaryOperator, Binding, Block, BuiltIn, Expression, Handle, Literal,
    Scalar, ShaderStage, Statement, Type, TypeInner, UniqueArena, VectorSize,
};

use crate::internal::base::compat::convert;
use crate::internal::counting::{SPAN, Stage, Value, Wrapper};

/// How much of a shader's work is kept. Each has all that those before it have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kept {
    /// What any shader costs, with the interpolation of a fragment shader's inputs.
    Overhead,
    /// Reads of vertices, textures, storage and indexed uniforms, with what decides them.
    Fetches,
    Everything,
}

impl Kept {
    pub(super) const ALL: [Self; 3] = [Self::Overhead, Self::Fetches, Self::Everything];
}

/// A module whose only entry point gives a position that is clipped away, or one colour.
pub(super) fn keeping(stage: &Stage, kept: Kept) -> naga::Module {
    let mut module = stage.module().clone();
    let ty = module.types.insert(Type { name: None, inner: TypeInner::Scalar(Scalar::F32) }, SPAN);
    let sum = naga::GlobalVariable {
        name: Some("kept".into()),
        space: AddressSpace::Private,
        binding: None,
        ty,
        init: None,
        memory_decorations: naga::MemoryDecorations::empty(),
    };
    let sum = module.global_variables.append(sum, SPAN);
    let entry = (&mut module.entry_points[stage.index].function, stage.info());
    let others = module.functions.iter_mut().map(|(handle, own)| (own, stage.info_of(handle)));
    for (function, info) in others.chain([entry]) {
        let mut adder = Adder { types: &module.types, expressions: &mut function.expressions, sum };
        adder.keep_fetches(&mut function.body, info);
    }

    let mut wrapper = Wrapper::new(module, stage.index);
    let is_vertex = wrapper.entry.stage == ShaderStage::Vertex;
    let mut values = Vec::new();
    if !is_vertex || kept >= Kept::Fetches {
        for (index, argument) in (0..).zip(wrapper.entry.function.arguments.clone()) {
            values.push((wrapper.append(Expression::FunctionArgument(index)), argument.ty));
        }
    }
    let result = (kept >= Kept::Fetches).then(|| wrapper.call()).flatten();
    let result = result.zip(wrapper.entry.function.result.as_ref().map(|result| result.ty));
    values.extend(result.filter(|_| kept == Kept::Everything));
    let types = &wrapper.module.types;
    let function = &mut wrapper.entry.function;
    let mut adder = Adder { types, expressions: &mut function.expressions, sum };
    for (value, ty) in values {
        adder.keep(&mut function.body, value, &types[ty].inner);
    }

    let pointer = wrapper.append(Expression::GlobalVariable(sum));
    let sum = wrapper.emit(Expression::Load { pointer });
    let [outside, one] = [2.0, 1.0].map(|at| wrapper.append(Expression::Literal(Literal::F32(at))));
    let ty = wrapper.ty(TypeInner::Vector { size: VectorSize::Quad, scalar: Scalar::F32 });
    let binding = match is_vertex {
        true => Binding::BuiltIn(BuiltIn::Position { invariant: false }),
        false => Wrapper::color(0),
    };
    wrapper.entry.function.result = Some(naga::FunctionResult { ty, binding: Some(binding) });
    wrapper.entry.early_depth_test = None;
    let value = wrapper.emit(Expression::Compose { ty, components: vec![outside, sum, one, one] });
    wrapper.finish(Some(value))
}

/// Adds values of one function to the sum.
struct Adder<'a> {
    types: &'a UniqueArena<Type>,
    expressions: &'a mut Arena<Expression>,
    sum: Handle<naga::GlobalVariable>,
}

impl Adder<'_> {
    fn keep_fetches(&mut self, block: &mut Block, info: &FunctionInfo) {
        for (mut statement, span) in std::mem::take(block).span_into_iter() {
            let mut inner = Vec::new();
            let mut emitted = Vec::new();
            match &mut statement {
                Statement::Emit(range) => emitted.extend(range.clone()),
                Statement::Block(own) => inner.push(own),
                Statement::If { accept, reject, .. } => inner.extend([accept, reject]),
                Statement::Loop { body, continuing, .. } => inner.extend([body, continuing]),
                Statement::Switch { cases, .. } => {
                    inner.extend(cases.iter_mut().map(|case| &mut case.body));
                }
                _ => {}
            }
            for inner in inner {
                self.keep_fetches(inner, info);
            }
            block.push(statement, span);
            emitted.retain(|&value| self.is_fetch(value, info));
            for value in emitted {
                self.keep(block, value, info[value].ty.inner_with(self.types));
            }
        }
    }

    fn is_fetch(&self, value: Value, info: &FunctionInfo) -> bool {
        match self.expressions[value] {
            Expression::ImageSample { .. } | Expression::ImageLoad { .. } => true,
            Expression::Load { pointer } => {
                match info[pointer].ty.inner_with(self.types).pointer_space() {
                    Some(AddressSpace::Storage { .. }) => true,
                    // One at a fixed place is read once for many invocations.
                    Some(AddressSpace::Uniform) => self.is_indexed(pointer),
                    _ => false,
                }
            }
            _ => false,
        }
    }

    fn is_indexed(&self, pointer: Value) -> bool {
        match self.expressions[pointer] {
            Expression::Access { .. } => true,
            Expression::AccessIndex { base, .. } => self.is_indexed(base),
            _ => false,
        }
    }

    /// Adds the statement `sum += value`, over all its components.
    fn keep(&mut self, block: &mut Block, value: Value, ty: &TypeInner) {
        let pointer = self.expressions.append(Expression::GlobalVariable(self.sum), SPAN);
        let start = self.expressions.len();
        let sum = self.expressions.append(Expression::Load { pointer }, SPAN);
        let value = self.add(sum, value, ty);
        block.push(Statement::Emit(self.expressions.range_from(start)), SPAN);
        block.push(Statement::Store { pointer, value }, SPAN);
    }

    fn add(&mut self, sum: Value, base: Value, ty: &TypeInner) -> Value {
        let parts = match *ty {
            TypeInner::Scalar(_) => {
                let right = self.expressions.append(convert(base, Scalar::F32), SPAN);
                let added = Expression::Binary { op: BinaryOperator::Add, left: sum, right };
                return self.expressions.append(added, SPAN);
            }
            TypeInner::Vector { size, scalar } => vec![TypeInner::Scalar(scalar); size as usize],
            TypeInner::Matrix { columns, rows, scalar } => {
                vec![TypeInner::Vector { size: rows, scalar }; columns as usize]
            }
            TypeInner::Struct { ref members, .. } => {
                members.iter().map(|member| self.types[member.ty].inner.clone()).collect()
            }
            // A shader that loads an array seldom uses all of it.
            TypeInner::Array { base, .. } => vec![self.types[base].inner.clone()],
            _ => Vec::new(),
        };
        (0..).zip(parts).fold(sum, |sum, (index, ty)| {
            let part = self.expressions.append(Expression::AccessIndex { base, index }, SPAN);
            self.add(sum, part, &ty)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::internal::counting::translation::{entry_points, translate_variant};

    #[test]
    fn every_variant_translates_and_only_the_overhead_has_no_fetch() {
        let mut fetching = 0;
        for stage in entry_points().filter(|own| own.entry_point().stage != ShaderStage::Compute) {
            let [overhead, fetches, everything] = Kept::ALL.map(|kept| {
                let [_, msl] = translate_variant(keeping(&stage, kept));
                msl.matches(".sample(").count()
            });
            assert_eq!((overhead, fetches), (0, everything));
            fetching += usize::from(fetches > 0);
        }
        assert!(fetching >= 5);
    }
}
