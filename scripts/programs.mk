# The stand-alone programs, which need no PostgreSQL. Each FLAVOUR has its own flags and its own folder:
#     make -f scripts/programs.mk FLAVOUR=sanitized unit
FLAVOUR ?= sanitized
OUT = build/$(FLAVOUR)
SANITIZE = -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
FLAGS_sanitized = $(SANITIZE)
FLAGS_fuzz = $(SANITIZE) -fsanitize=fuzzer-no-link
ifeq ($(FLAVOUR),fuzz)
CC = clang
OPENMP = no
CUDA = no
else ifeq ($(FLAVOUR),neon)
CC = aarch64-linux-gnu-gcc
CUDA = no
endif
include scripts/sources.mk

COMMON_FLAGS = -O2 -g -D_GNU_SOURCE -MMD -fPIC -Isrc -Itests/unit $(CUDA_CPPFLAGS) $(OPENMP_FLAGS) $(FLAGS_$(FLAVOUR))
CFLAGS = -std=gnu11 -Wall -Wextra -Werror -Wno-psabi $(COMMON_FLAGS)
objects = $(patsubst %.c,$(OUT)/%.o,$1)
CORE = $(call objects,$(CORE_SOURCES) tests/unit/harness.c tests/unit/building.c)
SUITES = $(call objects,tests/unit/kernel_suite.c tests/unit/reference_suite.c)
GPU = $(call objects,$(GPU_SOURCES))
NO_GPU = $(call objects,src/gpu/absent.c)
LINK = $(CC) $(CFLAGS) -o $@ $(filter-out %.h,$^)
FUZZERS = TREE SAMPLE LAYOUT TREE_COUNTS GRID_COUNTS DIRECTORY GRID PAIRS

$(OUT)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(call simd_flags,$<) -c -o $@ $<
$(OUT)/src/gpu/driver.o: $(FAT_BINARY)
src/%.h: ;
-include $(shell find $(OUT) -name '*.d' 2>/dev/null)

unit gpu-emulated gpu-real kernels selectors: %: $(OUT)/%
fuzzers: $(FUZZERS:%=$(OUT)/fuzz-%)
list-fuzzers:
	@echo $(FUZZERS)
.PHONY: unit gpu-emulated gpu-real kernels selectors fuzzers list-fuzzers

$(OUT)/unit: $(CORE) $(NO_GPU) $(call objects,$(wildcard tests/unit/*.c))
	$(LINK) $(CORE_LIBS)
$(OUT)/kernels: tests/unit/main.c $(NO_GPU) $(call objects,$(BACKEND_SOURCES) tests/unit/harness.c tests/unit/kernel_suite.c)
	$(LINK) -DKERNELS_ONLY -lm
$(OUT)/selectors: $(CORE) $(GPU) $(call objects,$(wildcard bench/*.c))
	$(LINK) $(CORE_LIBS)
$(FUZZERS:%=$(OUT)/fuzz-%): $(OUT)/fuzz-%: tests/fuzz/decoders.c $(CORE) $(NO_GPU)
	$(LINK) -DCONTENT=CONTENT_$* -fsanitize=fuzzer $(CORE_LIBS)
$(OUT)/gpu-real: tests/gpu/main.c $(CORE) $(SUITES) $(GPU)
	$(LINK) $(CORE_LIBS)

# The test double is linked in under the driver's name, so that the host code's dlopen finds it.
$(OUT)/gpu-emulated: tests/gpu/main.c $(CORE) $(SUITES) $(GPU) $(OUT)/double/libcuda.so.1
	$(LINK) -DEMULATED -Wl,-rpath,'$$ORIGIN/double' $(CORE_LIBS)
$(OUT)/double/libcuda.so.1: $(call objects,tests/gpu/emulator.c tests/gpu/fake_driver.c) $(OUT)/emulated_kernels.o
	@mkdir -p $(@D)
	$(CXX) $(COMMON_FLAGS) -shared -Wl,-soname,libcuda.so.1 -o $@ $^
$(OUT)/tests/gpu/emulator.o: FLAGS_$(FLAVOUR) = -O0 -fcf-protection=none
$(OUT)/emulated_kernels.o: tests/gpu/emulated_kernels.cpp
	$(CXX) $(COMMON_FLAGS) -Wall -Wextra -Werror -Wno-unknown-pragmas -c -o $@ $<
