// What the CUDA toolkit's stubs folder has as libcuda.so: a library to link with, whose calls fail. It lies beside the
// stand-in, so that every test shows that only libcuda.so.1 is used.

enum { STUB_LIBRARY = 34 };

int cuInit(void) { return STUB_LIBRARY; }
int cuDriverGetVersion(void) { return STUB_LIBRARY; }
