EXTENSION = kdeaqp
EXTVERSION = 1.2
MODULE_big = kdeaqp
DATA = $(wildcard sql/upgrade/kdeaqp--*.sql)
DATA_built = $(EXTENSION)--$(EXTVERSION).sql $(EXTENSION)--1.1--1.2.sql
REGRESS = $(basename $(notdir $(sort $(wildcard sql_tests/*.sql))))
EXTRA_CLEAN = build $(OBJS:.o=.d) $(wildcard src/gpu/*.[od]) results regression.diffs regression.out
PG_CONFIG ?= pg_config

include scripts/sources.mk

SERVER_FOLDERS = functions advisor planner executor intervals query query/* maintenance catalog pg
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

join_parts = for part in $(1); do case $$part in *.sh) sh $$part ;; *) cat $$part ;; esac || exit; done

$(EXTENSION)--$(EXTVERSION).sql: $(sort $(wildcard sql/*.sql sql/*.sh))
	$(call join_parts,$^) > $@

# The update takes whole parts of the install script where those are new, and replaces the functions of the plots.
NEW_PARTS = $(addprefix sql/,000_header.sql upgrade/1.2.sql 011_privacy.sql 023_scans.sql 030_unchanged_sql.sh)
$(EXTENSION)--1.1--1.2.sql: $(NEW_PARTS) sql/070_looking.sql
	$(call join_parts,$(NEW_PARTS)) > $@
	sed 's/^CREATE FUNCTION/CREATE OR REPLACE FUNCTION/' sql/070_looking.sql >> $@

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
