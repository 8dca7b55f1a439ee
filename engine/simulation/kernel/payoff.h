// Runs a portfolio's payoff program. The operations are those of products/expression.py, in the same order.

enum Operation { CONSTANT, FORWARD, AFFINE, LINEAR, MULTIPLY, DIVIDE, MAXIMUM, DISCOUNT, OUTPUT };

// Instructions [begin, end): code[4 k] is (operation, target, a, b), and constants[2 k] is (c, e).
// emit(output, value) receives each result.
template <class T, class V, class Emit>
KERNEL void run_payoffs(const int* code, const T* constants, int begin, int end, const V* rates, V* registers,
                        long long stride, const Emit& emit) {
    for (int k = begin; k < end; ++k) {
        const int* line = code + 4 * k;
        const T c = constants[2 * k], e = constants[2 * k + 1];
        const long long target = line[1] * stride, a = line[2] * stride, b = line[3] * stride;
        switch (line[0]) {
            case CONSTANT: registers[target] = c; break;
            case FORWARD: registers[target] = rates[a]; break;
            case AFFINE: registers[target] = registers[a] * c + e; break;
            case LINEAR: registers[target] = registers[a] * c + registers[b] * e; break;
            case MULTIPLY: registers[target] = registers[a] * registers[b]; break;
            case DIVIDE: registers[target] = registers[a] / registers[b]; break;
            case MAXIMUM: registers[target] = lane_max(registers[a], registers[b]); break;
            case DISCOUNT: registers[target] = registers[a] / (registers[b] * c + T(1)); break;
            case OUTPUT: emit(line[1], registers[a]); break;
        }
    }
}
