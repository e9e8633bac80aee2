# The sources below PostgreSQL and their flags, for the extension and for the stand-alone programs.
# OPENMP=no and CUDA=no leave those parts out; by default each is used if it is found.
comma := ,
MACHINE := $(firstword $(subst -, ,$(shell $(CC) -dumpmachine)))
SIMD_x86_64 = sse2 avx2 avx512
SIMD_aarch64 = neon
SIMD_SOURCES = $(SIMD_$(MACHINE):%=src/simd/%.c)
BACKEND_SOURCES = $(wildcard src/backend/*.c) $(SIMD_SOURCES)
CORE_SOURCES = $(BACKEND_SOURCES) $(wildcard src/bandwidth/*.c src/synopsis/*/*.c)
CORE_LIBS = -lnlopt -lm -ldl -lpthread

# Only these files may use wider instructions; the choice among them is made at run time.
FLAGS_avx2 = -mavx2 -mfma
FLAGS_avx512 = -mavx512f -mfma
simd_flags = $(if $(findstring src/simd/,$1),-ffp-contract=fast $(FLAGS_$(basename $(notdir $1))))

OPENMP ?= $(shell echo '\#include <omp.h>' | tr -d '\\' | $(CC) -fopenmp -E - >/dev/null 2>&1 && echo yes)
OPENMP_FLAGS := $(if $(filter yes,$(OPENMP)),-fopenmp)

# A toolkit older than 11.7 cannot compile the kernels, and is passed over.
recent_nvcc = $(shell $1 --version 2>/dev/null | grep -Eq 'release (11\.[7-9]|1[2-9]\.|[2-9][0-9]\.)' && echo $1)
ifeq ($(origin NVCC),undefined)
NVCC := $(firstword $(foreach found,$(shell command -v nvcc) /usr/local/cuda/bin/nvcc,$(call recent_nvcc,$(found))))
endif
CUDA ?= $(if $(NVCC),yes,no)
ifeq ($(CUDA),yes)
GPU_SOURCES = src/gpu/cuda.c src/gpu/driver.c
FAT_BINARY = build/kernels.fatbin
CUDA_INCLUDE = $(dir $(realpath $(NVCC)))../include
CUDA_CPPFLAGS = -isystem $(CUDA_INCLUDE) -DKDE_FAT_BINARY='"$(FAT_BINARY)"'
# Machine code for Turing and Ampere, and PTX from which drivers compile it for later devices.
NVCC_FLAGS = -Isrc -O3 -ftz=true -gencode 'arch=compute_75,code=sm_75' \
	-gencode 'arch=compute_80,code=[sm_80,compute_80]'
else
GPU_SOURCES = src/gpu/absent.c
endif

.DEFAULT_GOAL = all
build/kernels.fatbin: src/gpu/kernels.cu src/gpu/launch.h src/backend/pair_kinds.h
	@mkdir -p build
	$(NVCC) $(NVCC_FLAGS) -Xptxas -v -fatbin -o $@ $< 2> $@.log || { cat $@.log >&2; false; }
