// Runs a portfolio's payoff program. The operations are those of products/expression.py, in the same order.

enum Operation { CONSTANT, STATE, AFFINE, LINEAR, MULTIPLY, DIVIDE, MAXIMUM, MINIMUM, DISCOUNT, STEP, MOTION, OUTPUT };

constexpr int PASSIVE = -2;  // the slot of an instruction that the reverse skips

// Whether a > tie; or for a width above 0, a ramp from -width to width on which a tie stays 0.
template <class T, class V>
KERNEL V stepped(const V& a, T width, T tie) {
    const V zero = T(0), one = T(1);
    if (width == 0) return lane_if_above(a, V(tie), one, zero);
    const V ramp = lane_max(lane_min(a * (T(0.5) / width) + T(0.5), one), zero);
    return lane_if_above(lane_max(a, zero - a), V(tie), ramp, zero);
}

// Instructions [begin, end): code[5 k] is (operation, target, a, b, slot), and constants[2 k] is (c, e).
// emit(output, value) receives each result.
template <class T, class V, class Emit>
KERNEL void run_payoffs(const int* code, const T* constants, int begin, int end, const V* state, const V* motion,
                        V* registers, long long stride, const Emit& emit) {
    const int* const stop = code + 5 * end;
    constants += 2 * begin;
    for (const int* line = code + 5 * begin; line < stop; line += 5, constants += 2) {
        const T c = constants[0], e = constants[1];
        const long long target = line[1] * stride, a = line[2] * stride, b = line[3] * stride;
        switch (line[0]) {
            case CONSTANT: registers[target] = c; break;
            case STATE: registers[target] = state[a]; break;
            case AFFINE: registers[target] = registers[a] * c + e; break;
            case LINEAR:
                // Most come in runs that add up one sum, which need not wait for memory between its terms.
                for (V sum = registers[b] * e;; line += 5, constants += 2) {
                    registers[line[1] * stride] = sum = registers[line[2] * stride] * constants[0] + sum;
                    if (line + 5 == stop || line[5] != LINEAR || line[8] != line[1] || constants[3] != 1) break;
                }
                break;
            case MULTIPLY: registers[target] = registers[a] * registers[b]; break;
            case DIVIDE: registers[target] = registers[a] / registers[b]; break;
            case MAXIMUM: registers[target] = lane_max(registers[a], registers[b]); break;
            case MINIMUM: registers[target] = lane_min(registers[a], registers[b]); break;
            case DISCOUNT: registers[target] = registers[a] / (registers[b] * c + T(1)); break;
            case STEP: registers[target] = stepped(registers[a], c, e); break;
            case MOTION: registers[target] = motion[a]; break;
            case OUTPUT: emit(line[1], registers[a]); break;
        }
    }
}

// The reverse, for a program that reuses no register. An output has the weight `seed`, unless it is PASSIVE.
// sink.tracked(slot, value) receives the derivative by each c that has a slot.
template <class T, class V, class Sink>
KERNEL void run_payoffs_back(const int* code, const T* constants, int begin, int end, const V* registers,
                             V* by_registers, V* by_state, long long stride, const V& seed, Sink& sink) {
    const V zero = T(0);
    for (int k = end - 1; k >= begin; --k) {
        const int* line = code + 5 * k;
        const T c = constants[2 * k], e = constants[2 * k + 1];
        const long long target = line[1] * stride, a = line[2] * stride, b = line[3] * stride;
        if (line[4] == PASSIVE) continue;
        const V by = line[0] == OUTPUT ? seed : by_registers[target];
        const auto pass = [&](long long row, const V& value) { by_registers[row] = by_registers[row] + value; };
        if (line[4] >= 0) sink.tracked(line[4], line[0] == CONSTANT ? by : by * registers[a]);
        switch (line[0]) {
            case STATE: by_state[a] = by_state[a] + by; break;
            case LINEAR: pass(b, by * e); [[fallthrough]];
            case AFFINE: pass(a, by * c); break;
            case MULTIPLY: pass(a, by * registers[b]), pass(b, by * registers[a]); break;
            case DIVIDE: {
                const V by_a = by / registers[b];
                pass(a, by_a), pass(b, zero - by_a * registers[target]);
                break;
            }
            case MAXIMUM:
            case MINIMUM: {
                const V by_a = lane_if_above(registers[line[0] == MAXIMUM ? a : b],
                                             registers[line[0] == MAXIMUM ? b : a], by, zero);
                pass(a, by_a), pass(b, by - by_a);
                break;
            }
            case DISCOUNT: {
                const V by_a = by / (registers[b] * c + T(1));
                pass(a, by_a), pass(b, by_a * registers[target] * -c);
                break;
            }
            case STEP: {
                const V value = registers[target];
                if (c > 0) pass(a, lane_if_above(value - value * value, zero, by * (T(0.5) / c), zero));
                break;
            }
            case OUTPUT: pass(a, by); break;
        }
    }
}
