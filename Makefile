EXTENSION = kdeaqp
EXTVERSION = 1.2
MODULE_big = kdeaqp
DATA = $(wildcard sql/upgrade/kdeaqp--*.sql)
DATA_built = $(EXTENSION)--$(EXTVERSION).sql $(EXTENSION)--1.1--1.2.sql
REGRESS = $(basename $(notdir $(sort $(wildcard sql_tests/*.sql))))
EXTRA_CLEAN = build $(OBJS:.o=.d) $(wildcard src/gpu/*.[od]) results regression.diffs regression.out
PG_CONFIG ?= pg_config

include scripts/sources.mk

SERVER_FOLDERS = functions advisor planner executor intervals query query/* maintenance tracking catalog pg
OBJS = $(patsubst %.c,%.o,src/kdeaqp.c $(wildcard $(SERVER_FOLDERS:%=src/%/*.c)) $(CORE_SOURCES) $(GPU_SOURCES))
PG_CPPFLAGS = -Isrc $(CUDA_CPPFLAGS)
PG_CFLAGS = -std=gnu11 -MMD -Wno-declaration-after-statement $(OPENMP_FLAGS) $(WERROR)
SHLIB_LINK = $(OPENMP_FLAGS) $(CORE_LIBS) $(if $(filter Linux,$(shell uname)),-Wl$(comma)-Bsymbolic)
# pg_regress looks for tests in <inputdir>/sql, which here holds the install script.
REGRESS_OPTS = --inputdir=build/regress --load-extension=kdeaqp --encoding=UTF8 --no-locale
REGRESS_PREP = build/regress

# The project's own targets install what is missing, so they must work before PGXS is there.
PGXS := $(shell $(PG_CONFIG) --pgxs 2>/dev/null)
ifneq ($(wildcard $(dir $(PGXS))../Makefile.global),)
override with_llvm = no
include $(PGXS)
# A server built by a newer compiler passes on a warning flag that older ones refuse.
override CFLAGS := $(filter-out -Wmissing-variable-declarations,$(CFLAGS))
else
all install installcheck:
	@echo "PostgreSQL's server headers were not found; run scripts/install-packages.sh build" >&2; false
endif

# The install script is the parts in sql/, in the order of their names. A .sh part prints its statements.
# Their numbers have three digits: pg_regress looks in sql/ first, and would take a part for a test of the same name.
$(EXTENSION)--$(EXTVERSION).sql: $(sort $(wildcard sql/*.sql sql/*.sh))
	for part in $^; do case $$part in *.sh) sh $$part ;; *) cat $$part ;; esac || exit; done > $@

# The update takes its definitions from the install script, so that each is written once. It is the header, then what
# only an update does, and then, in the install script's order, every block that lies between two lines of these forms:
#     -- BEGIN new in 1.2         -- END new in 1.2         copied as it is
#     -- BEGIN replaced in 1.2    -- END replaced in 1.2    with CREATE OR REPLACE FUNCTION for CREATE FUNCTION
# Blocks do not nest.
marked_block = /^-- BEGIN $(1) in 1\.2$$/,/^-- END $(1) in 1\.2$$/
$(EXTENSION)--1.1--1.2.sql: $(EXTENSION)--$(EXTVERSION).sql sql/000_header.sql sql/upgrade/1.2.sql
	cat sql/000_header.sql sql/upgrade/1.2.sql > $@
	sed -n -e '$(call marked_block,replaced)s/^CREATE FUNCTION/CREATE OR REPLACE FUNCTION/' \
	    -e '$(call marked_block,replaced)p' -e '$(call marked_block,new)p' $< >> $@

build/regress:
	mkdir -p $@ && ln -s ../../sql_tests $@/sql && ln -s ../../expected $@/expected

src/simd/%.o: override CFLAGS += $(call simd_flags,$@)
src/gpu/driver.o: $(FAT_BINARY)
-include $(OBJS:.o=.d)
# A header that an earlier build depended on may have been removed since.
src/%.h: ;

TASKS = demo test lint bench soak fuzz test-assertions test-differential test-gpu test-neon test-versions test-packages dist deb
.PHONY: $(TASKS)
$(TASKS):
	@PG_CONFIG='$(PG_CONFIG)' scripts/$@.sh
