//! Builds a new entry point around an old one, in naga's IR.

use naga::{
    BinaryOperator, Binding, BuiltIn, Expression, Handle, Literal, Span, Statement, Type, TypeInner,
};

pub(crate) type Value = Handle<Expression>;

pub(crate) const SPAN: Span = Span::UNDEFINED;

/// A module's only entry point, while its body is written. The old one is now a plain function.
pub(crate) struct Wrapper {
    pub(crate) module: naga::Module,
    pub(crate) entry: naga::EntryPoint,
    inner: Handle<naga::Function>,
}

impl Wrapper {
    /// Takes the arguments and the result of the entry point at `index`.
    pub(crate) fn new(mut module: naga::Module, index: usize) -> Self {
        let mut entry = module.entry_points.swap_remove(index);
        module.entry_points.clear();
        module.doc_comments = None;

        let mut inner = std::mem::take(&mut entry.function);
        entry.function.name = inner.name.replace("original".into());
        entry.function.arguments = inner.arguments.clone();
        entry.function.result = inner.result.clone();
        entry.function.diagnostic_filter_leaf = inner.diagnostic_filter_leaf;
        for argument in &mut inner.arguments {
            argument.binding = None;
        }
        if let Some(result) = &mut inner.result {
            result.binding = None;
        }
        let inner = module.functions.append(inner, SPAN);
        Self { module, entry, inner }
    }

    /// Calls the old entry point. What follows covers its every `return`, and no `discard`.
    pub(crate) fn call(&mut self) -> Option<Value> {
        let function = self.inner;
        let inner = &self.module.functions[function];
        let count = inner.arguments.len() as u32;
        let returns = inner.result.is_some();
        let arguments =
            (0..count).map(|index| self.append(Expression::FunctionArgument(index))).collect();
        let result = returns.then(|| self.append(Expression::CallResult(function)));
        self.push(Statement::Call { function, arguments, result });
        result
    }

    /// The shader's own input of this kind, or else a new one.
    pub(super) fn input(&mut self, wanted: BuiltIn, ty: TypeInner) -> Value {
        let is_wanted = |binding: &Option<_>| {
            let kind = std::mem::discriminant;
            matches!(binding, Some(Binding::BuiltIn(own)) if kind(own) == kind(&wanted))
        };
        let arguments = &self.entry.function.arguments;
        let found = (0..).zip(arguments).find_map(|(number, argument)| {
            match &self.module.types[argument.ty].inner {
                TypeInner::Struct { members, .. } => Some((
                    number,
                    Some(members.iter().position(|member| is_wanted(&member.binding))? as u32),
                )),
                _ => is_wanted(&argument.binding).then_some((number, None)),
            }
        });
        let (number, member) = found.unwrap_or((arguments.len() as u32, None));
        if found.is_none() {
            let ty = self.ty(ty);
            let binding = Some(Binding::BuiltIn(wanted));
            let name = Some("counted_input".into());
            self.entry.function.arguments.push(naga::FunctionArgument { name, ty, binding });
        }
        let base = self.append(Expression::FunctionArgument(number));
        member.map_or(base, |index| self.emit(Expression::AccessIndex { base, index }))
    }

    /// Makes what `build` adds to the body depend on `condition`.
    pub(super) fn only_if(&mut self, condition: Value, build: impl FnOnce(&mut Self)) {
        let outer = std::mem::take(&mut self.entry.function.body);
        build(self);
        let accept = std::mem::replace(&mut self.entry.function.body, outer);
        self.push(Statement::If { condition, accept, reject: naga::Block::new() });
    }

    /// The binding of an output to a colour attachment.
    pub(crate) fn color(location: u32) -> Binding {
        Binding::Location {
            location,
            interpolation: Some(naga::Interpolation::Perspective),
            sampling: None,
            blend_src: None,
            per_primitive: false,
        }
    }

    pub(crate) fn number(&mut self, value: u32) -> Value {
        self.append(Expression::Literal(Literal::U32(value)))
    }

    pub(crate) fn finish(mut self, value: Option<Value>) -> naga::Module {
        self.push(Statement::Return { value });
        self.module.entry_points.push(self.entry);
        // What only other entry points used has no place in the layout, and HLSL needs one for all.
        naga::compact::compact(&mut self.module, naga::compact::KeepUnused::No);
        self.module
    }

    pub(crate) fn ty(&mut self, inner: TypeInner) -> Handle<Type> {
        self.module.types.insert(Type { name: None, inner }, SPAN)
    }

    pub(crate) fn binary(&mut self, op: BinaryOperator, left: Value, right: Value) -> Value {
        self.emit(Expression::Binary { op, left, right })
    }

    /// Adds an expression that is evaluated at this point of the body.
    pub(crate) fn emit(&mut self, expression: Expression) -> Value {
        let handle = self.append(expression);
        self.push(Statement::Emit(naga::Range::new_from_bounds(handle, handle)));
        handle
    }

    /// Adds an expression that needs no evaluation.
    pub(crate) fn append(&mut self, expression: Expression) -> Value {
        self.entry.function.expressions.append(expression, SPAN)
    }

    pub(crate) fn push(&mut self, statement: Statement) {
        self.entry.function.body.push(statement, SPAN);
    }
}
