// QuantLib's predictor-corrector evolver with its Sobol numbers, on the benchmarks' model (Debian: libquantlib0-dev).
// usage: quantlib_peer cap|ratchet|bermudan BLOCKS PATHS
// prints: paths a second, seconds of training, then the price from each block of that many consecutive paths
#include <ql/math/matrixutilities/pseudosqrt.hpp>
#include <ql/methods/montecarlo/genericlsregression.hpp>
#include <ql/models/marketmodels/all.hpp>
#include <chrono>
#include <functional>
#include <iostream>
using namespace QuantLib;

constexpr int FORWARDS = 40, TRAINING_PATHS = 8191;
constexpr double TAU = 0.25, RATE = 0.04, SPREAD = 0.001;

double secondsOf(const std::function<void()>& work) {
    const auto began = std::chrono::steady_clock::now();
    work();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
}

// The correlation is reduced once, as the service does it. FlatVol would reduce each step's, which is another model.
std::vector<Matrix> stepLoadings(const std::vector<Time>& times) {
    const Matrix directions =
        rankReducedSqrt(exponentialCorrelations(times, 0.5, 0.2, 1.0, 0.0), 3, 1.0, SalvagingAlgorithm::None);
    std::vector<Matrix> steps(FORWARDS, directions * (0.2 * std::sqrt(TAU)));
    for (int k = 0; k < FORWARDS; ++k) std::fill(steps[k].begin(), steps[k].row_begin(k), 0.0);
    return steps;
}

double capOnPath(MarketModelEvolver& evolver, bool isRatchet) {
    evolver.startNewPath();
    double sum = 0, previous = RATE, discount = 1 / (1 + TAU * RATE);
    for (int k = 0; k < FORWARDS; ++k) {
        evolver.advanceStep();
        const double fixing = evolver.currentState().forwardRate(k);
        discount /= 1 + TAU * fixing;
        sum += discount * TAU * std::max(fixing - (isRatchet ? previous + SPREAD : RATE), 0.0);
        previous = fixing;
    }
    return sum;
}

int main(int, char** argv) {
    const std::string product = argv[1];
    const int blocks = atoi(argv[2]), paths = atoi(argv[3]);
    std::vector<Time> times;
    for (int i = 1; i <= FORWARDS + 1; ++i) times.push_back(i * TAU);
    const EvolutionDescription evolution(times);
    const auto model = ext::make_shared<PseudoRootFacade>(stepLoadings(times), times, std::vector<Real>(FORWARDS, RATE),
                                                          std::vector<Real>(FORWARDS, 0.0));
    const auto numeraires = moneyMarketMeasure(evolution);
    const auto evolver = ext::make_shared<LogNormalFwdRatePc>(
        model, SobolBrownianGeneratorFactory(SobolBrownianGenerator::Diagonal, 42), numeraires);

    double training = 0;
    std::function<double()> block = [&] {
        double sum = 0;
        for (int p = 0; p < paths; ++p) sum += capOnPath(*evolver, product == "ratchet");
        return sum / paths;
    };
    if (product == "bermudan") {
        // The right to enter the payer swap is the right to cancel the receiver.
        const std::vector<Real> accruals(FORWARDS, TAU);
        const std::vector<Time> payments(times.begin() + 1, times.end()), exercises(times.begin(), times.end() - 1);
        MultiStepSwap payer(times, accruals, accruals, payments, RATE, true),
            receiver(times, accruals, accruals, payments, RATE, false);
        NothingExerciseValue nothing(times), control(times);
        SwapForwardBasisSystem basis(times, exercises);
        std::vector<std::vector<NodeData>> nodes;
        std::vector<std::vector<Real>> coefficients;
        training = secondsOf([&] {
            LogNormalFwdRatePc trainer(model, MTBrownianGeneratorFactory(42), numeraires);
            collectNodeData(trainer, receiver, basis, nothing, control, TRAINING_PATHS, nodes);
            genericLongstaffSchwartzRegression(nodes, coefficients);
        });
        const LongstaffSchwartzExerciseStrategy rule(basis, coefficients, evolution, numeraires, nothing, control);
        const CallSpecifiedMultiProduct bermudan(MultiStepNothing(evolution, 1, FORWARDS), rule, payer);
        block = [paths, engine = ext::make_shared<AccountingEngine>(evolver, bermudan, 1 / (1 + TAU * RATE))] {
            SequenceStatisticsInc values;
            engine->multiplePathValues(values, paths);
            return values.mean()[0];
        };
    }

    // Sobol's sequence starts here at its point 1, so whole blocks begin after PATHS - 1 more.
    for (int p = 1; blocks > 1 && p < paths; ++p) evolver->startNewPath();
    std::vector<double> prices;
    const double seconds = secondsOf([&] {
        for (int b = 0; b < blocks; ++b) prices.push_back(block());
    });
    std::cout.precision(12);
    std::cout << blocks * double(paths) / seconds << " " << training;
    for (double price : prices) std::cout << " " << price;
    std::cout << "\n";
}
