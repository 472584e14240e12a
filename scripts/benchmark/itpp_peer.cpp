// IT++'s side of the benchmark. Usage: itpp_peer FOLDER KIND NUMBERS...
// It writes FOLDER/IT++.result as doubles: the rate for each second, then the output.
#include <itpp/itcomm.h>

#include <algorithm>
#include <ctime>
#include <fstream>
#include <functional>
#include <vector>

using namespace itpp;
using Sample = std::complex<float>;

static std::string folder;
static std::vector<double> output;

template <class Item> static std::vector<Item> load(const std::string &name) {
  std::ifstream file(folder + "/" + name, std::ios::binary | std::ios::ate);
  std::vector<Item> items(file.tellg() / sizeof(Item));
  file.seekg(0).read(reinterpret_cast<char *>(items.data()), items.size() * sizeof(Item));
  return items;
}

static double median_seconds(const std::function<void()> &work) {
  std::vector<double> times;
  double total = 0;
  for (int run = 0; run < 4 || total < 0.5; run++) {
    output.clear();
    std::clock_t began = std::clock();
    work();
    if (run) total += times.emplace_back(double(std::clock() - began) / CLOCKS_PER_SEC);
  }
  std::sort(times.begin(), times.end());
  return times[times.size() / 2];
}

// IT++ has no MMSE detector, so this one is composed from its matrix routines.
static cvec equalise(const cmat &gains, const cvec &heard, double noise, vec &variance) {
  cmat inverse = inv(gains.H() * gains + noise * eye_c(gains.cols()));
  vec error = noise * real(diag(inverse));
  variance = elem_div(error, 1 - error);
  return elem_div(cvec(inverse * (gains.H() * heard)), to_cvec(1 - error));
}

static double mmse(int size, int bits, double noise, int count) {
  auto heard = load<Sample>("heard"), gains = load<Sample>("gains");
  auto points = load<Sample>("points");
  return count / median_seconds([&] {
    cmat matrix(size, size);
    cvec samples(size);
    vec variance;
    for (int index = 0; index < count; index++) {
      for (int row = 0; row < size; row++) {
        samples(row) = heard[index * size + row];
        for (int column = 0; column < size; column++)
          matrix(row, column) = gains[(index * size + row) * size + column];
      }
      cvec symbols = equalise(matrix, samples, noise, variance);
      for (int stream = 0; stream < size; stream++)
        for (int bit = bits - 1; bit >= 0; bit--) {
          double nearest[2] = {1e300, 1e300};
          for (size_t label = 0; label < points.size(); label++) {
            double &best = nearest[label >> bit & 1];
            best = std::min(best, std::norm(symbols(stream) - std::complex<double>(points[label])));
          }
          output.push_back((nearest[1] - nearest[0]) / variance(stream));
        }
    }
  });
}

// The recursive code has the same code words as ours; its systematic bit is our first coded bit.
static double bcjr(int first, int second, int memory, int steps, int frames, bool exact) {
  auto llr = load<float>("llr");
  Rec_Syst_Conv_Code code;
  ivec generators(2);
  generators(0) = first, generators(1) = second;
  code.set_generator_polynomials(generators, memory + 1);
  code.set_scaling_factor(1);
  auto decode = [&](const char *metric) {
    output.clear();
    vec systematic(steps), parity(steps), priors = zeros(steps), extrinsic;
    for (int frame = 0; frame < frames; frame++) {
      for (int step = 0; step < steps; step++) {
        systematic(step) = llr[2 * (frame * steps + step)];
        parity(step) = llr[2 * (frame * steps + step) + 1];
      }
      code.log_decode_n2(systematic, parity, priors, extrinsic, true, metric);
      for (int step = 0; step < steps; step++) output.push_back(extrinsic(step));
    }
  };
  // TABLE is its faster form of log-MAP. It is timed, but its LLRs are too coarse to compare.
  double seconds = median_seconds([&] { decode(exact ? "TABLE" : "LOGMAX"); });
  decode(exact ? "LOGMAP" : "LOGMAX");
  return frames * (steps - memory) / seconds;
}

static double jakes(double doppler, int lag) {
  const int count = 1 << 16, paths = 32;
  IFFT_Fading_Generator generator(doppler);
  std::vector<cvec> gains(paths);
  double seconds = median_seconds([&] {
    for (cvec &path : gains) generator.generate(count, path);
  });
  double product = 0, energy = 0;
  for (const cvec &path : gains)
    for (int use = lag; use < count; use++) {
      product += std::real(path(use) * std::conj(path(use - lag)));
      energy += std::norm(path(use));
    }
  output.push_back(product / energy);
  return count * paths / seconds;
}

static double link(double noise) {
  const int count = 200000;
  QAM qpsk(4);
  return 4 * count / median_seconds([&] {
    bvec bits = randb(4 * count);
    cvec symbols = qpsk.modulate_bits(bits), equalised(2 * count);
    vec variance;
    for (int use = 0; use < count; use++) {
      cmat gains = randn_c(2, 2);
      cvec heard = gains * symbols.mid(2 * use, 2) + std::sqrt(noise) * randn_c(2);
      equalised.set_subvector(2 * use, equalise(gains, heard, noise, variance));
    }
    output.push_back(BERC::count_errors(bits, qpsk.demodulate_bits(equalised)) / bits.size());
  });
}

int main(int, char **words) {
  folder = words[1];
  std::string kind = words[2];
  auto number = [&](int index) { return std::stod(words[3 + index]); };
  double rate = kind == "mmse"    ? mmse(number(0), number(1), number(2), number(3))
                : kind == "bcjr"  ? bcjr(number(0), number(1), number(2), number(3), number(4),
                                         number(5))
                : kind == "jakes" ? jakes(number(0), number(1))
                                  : link(number(0));
  output.insert(output.begin(), rate);
  std::ofstream(folder + "/IT++.result", std::ios::binary)
      .write(reinterpret_cast<char *>(output.data()), output.size() * sizeof(double));
}
