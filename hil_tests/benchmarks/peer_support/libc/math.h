/* The headers of CMSIS-DSP include this. The functions that the benchmark calls need none of it. */
