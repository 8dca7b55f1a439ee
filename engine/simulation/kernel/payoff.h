// Runs a portfolio's payoff program, and its adjoint. payoffs/expression.py defines the operations, and program.py
// compiles them. An instruction has the operands a and b and the constants c and e.

enum Operation {
    CONSTANT,
    STATE,
    AFFINE,
    LINEAR,
    MULTIPLY,
    DIVIDE,
    MAXIMUM,
    MINIMUM,
    DISCOUNT,
    STEP,
    CLAMP,
    NORMAL_CALL,
    EXPONENTIAL,
    MOTION,
    OUTPUT,
    BONDS,
    SUM,
    OPTIONS,
    QUADRATIC,
    SPLINE,
    HEDGE
};

enum Instruction { CODE_OPERATION, CODE_TARGET, CODE_A, CODE_B, CODE_SLOT, CODE_IS_ACTIVE, CODE_COLUMNS };

// A compiled program, with one market's inputs. The adjoint finds the derivatives by the first `tracked_count` of them.
template <class T>
struct Program {
    const int *code, *lists;
    const T *constants, *inputs;  // the constants are c and e of each instruction
    int tracked_count;
};

// The instructions that one stage runs.
template <class T>
struct Instructions : Program<T> {
    int begin, end;

    KERNEL const int* line(int k) const { return this->code + CODE_COLUMNS * k; }
    KERNEL T c(int k) const {
        const int slot = line(k)[CODE_SLOT];
        return slot < 0 ? this->constants[2 * k] : this->inputs[slot];
    }
    KERNEL T e(int k) const { return this->constants[2 * k + 1]; }
    KERNEL const T* table(int k) const { return this->inputs + line(k)[CODE_SLOT]; }
};

// Whether a > tie; or for a width above 0, a ramp from -width to width on which a tie stays 0.
template <class T, class V>
KERNEL V indicator(const V& a, T width, T tie) {
    const V zero = T(0), one = T(1);
    if (width == 0) return lane_if_above(a, V(tie), one, zero);
    const V ramp = lane_max(lane_min(a * (T(0.5) / width) + T(0.5), one), zero);
    return lane_if_above(lane_max(a, zero - a), V(tie), ramp, zero);
}

// Runs the instruction BONDS that is at `line`: sets each of a run of registers to a zero bond, in units of the first.
template <class T, class V>
KERNEL void make_bonds(const int* line, const T* accruals, const Rows<V>& state, const Rows<V>& registers) {
    const Rows<V> forwards = state.from(line[CODE_TARGET]), bonds = registers.from(line[CODE_A]);
    const int count = line[CODE_B] - line[CODE_A];
    V bond = bonds[0] = T(1);
    for (int i = 0; i < count; ++i) bonds[i + 1] = bond = bond * (V(T(1)) / (forwards[i] * accruals[i] + T(1)));
}

// `motion` is the Brownian motions at the stage's time. emit(output, value) receives each result.
template <class T, class V, class Emit>
KERNEL void run_payoffs(const Instructions<T>& program, const Rows<V>& state, const Rows<const V>& motion,
                        const Rows<V>& registers, const Emit& emit) {
    for (int k = program.begin; k < program.end; ++k) {
        const int* line = program.line(k);
        const int target = line[CODE_TARGET], a = line[CODE_A], b = line[CODE_B];
        const T c = program.c(k), e = program.e(k);
        switch (line[CODE_OPERATION]) {
            case CONSTANT: registers[target] = c; break;
            case STATE: registers[target] = state[a]; break;
            case AFFINE: registers[target] = registers[a] * c + e; break;
            case LINEAR: registers[target] = registers[a] * c + registers[b] * e; break;
            case MULTIPLY: registers[target] = registers[a] * registers[b]; break;
            case DIVIDE: registers[target] = registers[a] / registers[b]; break;
            case MAXIMUM: registers[target] = lane_max(registers[a], registers[b]); break;
            case MINIMUM: registers[target] = lane_min(registers[a], registers[b]); break;
            case DISCOUNT: registers[target] = registers[a] / (registers[b] * c + T(1)); break;
            case STEP: registers[target] = indicator(registers[a], c, e); break;
            case CLAMP: registers[target] = lane_min(lane_max(registers[a], registers[b] - c), registers[b] + c); break;
            case NORMAL_CALL: registers[target] = normal_call<T>(registers[a]).value; break;
            case EXPONENTIAL: registers[target] = growth<T>(registers[a]) + T(1); break;
            case MOTION: registers[target] = motion[a]; break;
            case OUTPUT: emit(target, registers[a]); break;
            case BONDS: make_bonds(line, program.table(k), state, registers); break;
            case SUM: registers[target] = weighted_sum(V(e), program.table(k), registers, program.lists + a, b); break;
            case OPTIONS: {
                const int* nodes = program.lists + a;
                const T *slopes = program.table(k), *intercepts = slopes + b;
                V sum = T(0);
                for (int j = 0; j < b; ++j)
                    sum =
                        sum + lane_max(state[nodes[j] - 1] * slopes[j] + intercepts[j], V(T(0))) * registers[nodes[j]];
                registers[target] = sum;
                break;
            }
            case QUADRATIC: {
                const int* operands = program.lists + a;
                standardise(program.table(k), registers, operands, operands + b, b);
                registers[target] = quadratic(program.table(k), registers, operands + b, b);
                break;
            }
            case SPLINE: {
                const int* list = program.lists + a;
                registers[target] = linear_spline(program.table(k), list[1], registers[list[0]]).value;
                break;
            }
            case HEDGE: registers[target] = hedge_gain(program.table(k), registers, program.lists + a, b); break;
        }
    }
}

// The adjoint of those instructions. It reads only the state, as the stage left it, and the values whose registers
// assembler.py never reuses, and it makes the stage's bonds again. A register's derivative is cleared at the
// instruction that wrote it, ready for whatever it held before.
//
// An output has the weight `seed`. sink.tracked(slot, value) receives the derivative by each tracked input.
template <class T, class V, class Sink>
KERNEL void run_payoffs_adjoint(const Instructions<T>& program, const Rows<V>& state, const Rows<V>& registers,
                                const Rows<V>& registers_bar, const Rows<V>& state_bar, const V& seed, Sink& sink) {
    const V zero = T(0);
    const auto add = [&](int row, const V& value) INLINED { registers_bar[row] = registers_bar[row] + value; };
    for (int k = program.begin; k < program.end && program.line(k)[CODE_OPERATION] == BONDS; ++k)
        if (program.line(k)[CODE_IS_ACTIVE]) make_bonds(program.line(k), program.table(k), state, registers);
    for (int k = program.end - 1; k >= program.begin; --k) {
        const int* line = program.line(k);
        const int operation = line[CODE_OPERATION], slot = line[CODE_SLOT];
        const int target = line[CODE_TARGET], a = line[CODE_A], b = line[CODE_B];
        if (!line[CODE_IS_ACTIVE]) continue;
        if (operation == OUTPUT) {
            add(a, seed);
            continue;
        }
        if (operation == BONDS) {
            // A forward discounts every later bond, so its derivative is a sum over those.
            const T* accruals = program.table(k);
            V later = zero;
            for (int i = b - a - 1; i >= 0; --i) {
                const int bond = a + i + 1, row = target + i;
                later = later + registers_bar[bond] * registers[bond];
                registers_bar[bond] = zero;
                state_bar[row] = state_bar[row] - later * (V(accruals[i]) / (state[row] * accruals[i] + T(1)));
            }
            registers_bar[a] = zero;
            continue;
        }
        const T c = program.c(k), e = program.e(k);
        const V result_bar = registers_bar[target];
        registers_bar[target] = zero;
        const bool is_tracked = slot >= 0 && slot < program.tracked_count;
        if (is_tracked && operation != SUM)
            sink.tracked(slot, operation == CONSTANT ? result_bar : result_bar * registers[a]);
        switch (operation) {
            case STATE: state_bar[a] = state_bar[a] + result_bar; break;
            case SUM: {
                const int* terms = program.lists + a;
                const T* weights = program.table(k);
                for (int j = 0; j < b; ++j) {
                    add(terms[j], result_bar * weights[j]);
                    if (is_tracked) sink.tracked(slot + j, result_bar * registers[terms[j]]);
                }
                break;
            }
            case QUADRATIC: {
                const int* operands = program.lists + a;
                standardise(program.table(k), registers, operands, operands + b, b);
                for (int j = 0; j < b; ++j)
                    add(operands[j], result_bar * quadratic_slope(program.table(k), registers, operands + b, b, j));
                break;
            }
            case SPLINE: {
                const int* list = program.lists + a;
                add(list[0], result_bar * linear_spline(program.table(k), list[1], registers[list[0]]).slope);
                break;
            }
            case CLAMP: {
                const V gap = registers[a] - registers[b];
                const V a_bar = lane_if_above(V(c), lane_max(gap, zero - gap), result_bar, zero);
                add(a, a_bar);
                add(b, result_bar - a_bar);
                break;
            }
            case LINEAR: add(b, result_bar * e); [[fallthrough]];
            case AFFINE: add(a, result_bar * c); break;
            case MULTIPLY:
                add(a, result_bar * registers[b]);
                add(b, result_bar * registers[a]);
                break;
            case DIVIDE: {
                const V a_bar = result_bar / registers[b];
                add(a, a_bar);
                add(b, zero - a_bar * registers[target]);
                break;
            }
            case MAXIMUM:
            case MINIMUM: {
                const bool is_maximum = operation == MAXIMUM;
                const V a_bar =
                    lane_if_above(registers[is_maximum ? a : b], registers[is_maximum ? b : a], result_bar, zero);
                add(a, a_bar);
                add(b, result_bar - a_bar);
                break;
            }
            case DISCOUNT: {
                const V a_bar = result_bar / (registers[b] * c + T(1));
                add(a, a_bar);
                add(b, a_bar * registers[target] * -c);
                break;
            }
            case NORMAL_CALL: add(a, result_bar * normal_call<T>(registers[a]).slope); break;
            case EXPONENTIAL: add(a, result_bar * registers[target]); break;
            case STEP: {
                const V ramp = registers[target];
                if (c > 0) add(a, lane_if_above(ramp - ramp * ramp, zero, result_bar * (T(0.5) / c), zero));
                break;
            }
        }
    }
}
